"""What a device says about itself, to its owner and to the dashboard."""

import math

from semipfl.scoring import Score
from semipfl.wire.v1.coordinator_pb2 import Report
from semipfl_client.learner import Learner


def describe_score(score: Score | None) -> str:
    if score is None:
        return "no score (too few labelled windows to hold some out)"
    return f"F1 {score.macro_f1:.3f}, kappa {score.kappa:.3f} on {score.windows} held-out windows"


def shareable_problem(error: Exception, learner: Learner) -> str:
    """An error's text may depend on the data, so a private device keeps it to itself."""
    return "a round failed: see the device's log" if learner.private else str(error)


def make_report(learner: Learner, share_confusion: bool) -> Report:
    insight, score = learner.insight(), learner.score()
    report = Report(
        windows=learner.window_count, label_counts=learner.label_counts, mixture=insight.mixture
    )
    if insight.loss is not None and math.isfinite(insight.loss):
        report.loss = insight.loss
    if score is not None:
        report.macro_f1, report.kappa = score.macro_f1, score.kappa
        if share_confusion:
            report.confusion.extend(score.confusion.ravel().tolist())
    return report
