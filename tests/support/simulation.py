"""Runs `semipfl simulate` on small made-up recordings."""

import json
from dataclasses import replace

import numpy as np
from click.testing import CliRunner

from semipfl.io.table_writer import write_table
from semipfl_cli.main import cli
from support.synthetic import synthetic_dataset

# Needs no torch, so worker processes start quickly.
QUICK = ["--method", "fedavg", "--set", "pretrain_steps=20", "--set", "epochs=1", "--rounds", "2"]


def noisy_dataset(subjects="abcde"):
    """Hard enough that scores differ between seeds and devices."""
    dataset = synthetic_dataset(subjects)
    rng = np.random.default_rng(0)
    recordings = tuple(
        replace(r, samples=r.samples + rng.normal(0, 25, r.samples.shape).astype(np.float32))
        for r in dataset.recordings
    )
    return replace(dataset, recordings=recordings)


def write_fleet(folder, dataset=None):
    """Returns the flags that name the data and its server subject."""
    write_table(folder / "fleet.csv", dataset or noisy_dataset())
    return ["--data", str(folder / "fleet.csv"), "--server-subjects", "a"]


def simulate(*flags):
    result = CliRunner().invoke(cli, ["simulate", *map(str, flags)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def runs_in(path):
    """Without their times, which never repeat."""
    return [{**run, "seconds": None} for run in json.loads(path.read_text())["runs"]]
