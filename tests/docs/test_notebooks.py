"""The guide's code and the example notebook, run as they stand."""

import json
import re
import shlex
from pathlib import Path

import nbformat
import pytest
from click.testing import CliRunner
from nbclient import NotebookClient

from semipfl_cli.main import cli

ROOT = Path(__file__).parents[2]


def test_the_guide_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    guide = (ROOT / "docs/notebooks.md").read_text()
    names = {}
    exec("\n".join(re.findall(r"(?s)```python\n(.*?)```", guide)), names)
    assert names["from_frame"].classes == names["from_array"].classes == names["fleet"].classes

    (command,) = re.findall(r"(?m)^semipfl (evaluate .*)", guide)
    printed = json.loads(CliRunner().invoke(cli, shlex.split(command)).stdout)
    assert printed == names["models"]["2"].score(names["recordings"].select("5")).to_dict()
    assert all(f"`{key}`" in guide for key in printed)


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.ipynb")), ids=lambda path: path.name)
def test_an_example_runs_and_plots(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    NotebookClient(
        notebook, timeout=300, startup_timeout=300, resources={"metadata": {"path": tmp_path}}
    ).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", ()) for output in outputs) >= 2
