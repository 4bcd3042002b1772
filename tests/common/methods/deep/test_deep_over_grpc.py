"""Each deep method with a real coordinator and a real daemon, through to `predict` and `export`."""

import csv
import io

import pytest

from support.deep import METHODS
from support.fleet import semipfl
from support.synthetic import CLASSES


@pytest.mark.parametrize(
    ("name", "setting", "rounds"),
    [
        *((name, "mode=federated", 1) for name in METHODS),
        *(pytest.param(name, "mode=central", 0, marks=pytest.mark.long) for name in METHODS),
        ("capmatch", "inputs=features", 1),
        pytest.param("ssvae", "shared_trunk=true", 1, marks=pytest.mark.long),
    ],
)
def test_a_daemon_trains_predicts_and_exports(fleet, name, setting, rounds):
    fleet.start_server("--method", name, "--set", "steps=40", "--set", setting)
    fleet.run_client("ann")
    assert fleet.api("status")["rounds_completed"] == rounds

    state = fleet.client_state("ann")
    output = semipfl("predict", "--state", state, fleet.data("ann")).stdout
    rows = list(csv.DictReader(io.StringIO(output)))
    truth = [CLASSES[int(float(row["start"]) // 40)] for row in rows]
    right = sum(row["label"] == label for row, label in zip(rows, truth, strict=True))
    assert right > 0.9 * len(rows)

    exported = semipfl("export", "--state", state, fleet.folder / "model.onnx")
    assert "onnxruntime agrees" in exported.stdout
