"""Each method over gRPC between real processes, then predict and export."""

import csv

import pytest
from click.testing import CliRunner

from semipfl_cli.main import cli
from support.deep import BRIEF
from support.synthetic import CLASSES


def run(*arguments):
    """In this process, which has already paid for loading torch."""
    result = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.mark.parametrize(
    "name",
    ["fedscn", *(pytest.param(name, marks=pytest.mark.long) for name in ("capmatch", "ssvae"))],
)
@pytest.mark.parametrize("mode", ["federated", pytest.param("central", marks=pytest.mark.long)])
def test_train_predict_and_export(fleet, name, mode):
    settings = {**BRIEF, "steps": 2 if name == "fedscn" else 60, "mode": mode}
    fleet.start_server(
        "--method", name, *(f"--set={key}={value}" for key, value in settings.items())
    )
    fleet.run_client("ann", rounds=2)
    assert (fleet.api("status")["rounds_completed"] >= 2) == (mode == "federated")

    state = fleet.client_state("ann")
    rows = list(csv.DictReader(run("predict", "--state", state, fleet.data("bob")).splitlines()))
    hits = [row["label"] == CLASSES[int(float(row["start"]) // 40)] for row in rows]
    assert sum(hits) > 0.8 * len(hits)
    assert "onnxruntime agrees" in run("export", "--state", state, fleet.folder / "model.onnx")
