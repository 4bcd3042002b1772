import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from sklearn import metrics

import semipfl
from semipfl.errors import DataError
from semipfl_cli.main import cli
from support.synthetic import CLASSES, RATE_HZ, synthetic_dataset, synthetic_recording, write_csv


@pytest.fixture(scope="module")
def state(tmp_path_factory):
    fleet = semipfl.fit(semipfl.Recordings(synthetic_dataset("ab")), method="server-only")
    return fleet.personalise().save(tmp_path_factory.mktemp("state"))


def run(*words):
    return CliRunner().invoke(cli, list(map(str, words)), catch_exceptions=False).stdout


@pytest.mark.parametrize("flags", [[], ["--smooth"]])
def test_the_scores_are_scikit_learns_of_what_predict_prints(state, tmp_path, flags):
    recording = synthetic_recording("d")
    recording.labels[200:500] = 2
    recording.labels[1200:1400] = -1
    recording.samples[2400:] = 0
    file = write_csv(tmp_path / "d.csv", recording)
    rows = csv.DictReader(run("predict", "--state", state, file, "--details", *flags).splitlines())
    scored = []
    for row in rows:
        first = round(float(row["start"]) * RATE_HZ)
        label, *others = set(recording.labels[first : first + 64].tolist())
        if label >= 0 and not others:
            scored.append((CLASSES[label], row["label"], row["status"]))
    true, said, statuses = zip(*scored, strict=True)

    result = json.loads(run("evaluate", "--state", state, file, "--json", *flags))
    assert result["macro_f1"] == pytest.approx(metrics.f1_score(true, said, average="macro"))
    assert result["kappa"] == pytest.approx(metrics.cohen_kappa_score(true, said))
    assert result["confusion"] == metrics.confusion_matrix(true, said).tolist()
    np.testing.assert_allclose(
        [list(own.values()) for own in result["per_class"].values()],
        np.transpose(metrics.precision_recall_fscore_support(true, said)),
    )
    assert result["flagged"]["bad_signal"] == statuses.count("bad_signal") > 0
    assert f"{statuses.count('bad_signal')} bad_signal" in run("evaluate", "--state", state, file)


def test_recordings_without_usable_labels_are_refused(state, tmp_path):
    recording = synthetic_recording("d")
    blank = write_csv(tmp_path / "blank.csv", replace(recording, labels=recording.labels * 0 - 1))
    with pytest.raises(DataError, match=r"blank\.csv has no labels"):
        run("evaluate", "--state", state, blank)
    other = write_csv(tmp_path / "other.csv", recording, classes=("run", "sit", "swim"))
    with pytest.raises(DataError, match="swim"):
        run("evaluate", "--state", state, other)
    result = json.loads(run("evaluate", "--state", state, other, "--json", "--unlabelled", "swim"))
    assert list(result["per_class"]) == ["run", "sit"]
