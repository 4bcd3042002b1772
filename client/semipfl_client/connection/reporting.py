"""What a device says about itself, to its owner and to the dashboard."""

import math

from semipfl.utils.scoring import Score
from semipfl.wire.v1.coordinator_pb2 import Report
from semipfl_client.trainer import LocalTrainer


def describe_score(score: Score | None) -> str:
    if score is None:
        return "no score (too few labelled windows to hold some out)"
    return f"F1 {score.macro_f1:.3f}, kappa {score.kappa:.3f} on {score.windows} held-out windows"


def shareable_problem(error: Exception, trainer: LocalTrainer) -> str:
    """An error's text may depend on the data, so a private device keeps it to itself."""
    return "a round failed: see the device's log" if trainer.private else str(error)


def current_fit(trainer: LocalTrainer) -> float | None:
    """The method's estimate, unless it is one that the coordinator would refuse."""
    fit = trainer.round_metrics().fit
    return fit if fit is not None and 0 <= fit <= 1 else None


def make_report(trainer: LocalTrainer, share_confusion: bool, with_fit: bool = False) -> Report:
    round_metrics = trainer.round_metrics()
    score = trainer.score()
    report = Report(
        windows=trainer.window_count,
        label_counts=trainer.label_counts,
        mixture=round_metrics.mixture,
        fit=current_fit(trainer) if with_fit else None,
    )
    if round_metrics.loss is not None and math.isfinite(round_metrics.loss):
        report.loss = round_metrics.loss
    if score is not None:
        report.macro_f1 = score.macro_f1
        report.kappa = score.kappa
        if share_confusion:
            report.confusion.extend(score.confusion.ravel().tolist())
    return report
