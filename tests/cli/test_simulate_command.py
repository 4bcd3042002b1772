import csv
import json
from dataclasses import replace

import click
import numpy as np
import pytest
from click.testing import CliRunner

from semipfl.core.errors import SemiPFLError
from semipfl.methods import find_method
from semipfl_cli.main import cli
from semipfl_simulation.benchmark import Protocol
from semipfl_simulation.trial import Runner, Start, Trial
from support.simulation import QUICK, noisy_dataset, runs_in, simulate, write_fleet


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    return write_fleet(tmp_path_factory.mktemp("fleet"))


@pytest.fixture
def run(fleet, tmp_path):
    def run(*flags, data=fleet):
        simulate(*data, *QUICK, "--jobs", 1, "--seeds", 1, "--json", tmp_path / "out.json", *flags)
        return runs_in(tmp_path / "out.json")

    return run


def test_a_grid_has_one_run_for_each_combination(run, tmp_path):
    runs = run("--method", "fedavg,fedprox", "--set", "mu=0.5", "--users", "2,4", "--seeds", 2)
    assert [(r["method"], r["labels_per_class"], r["users"], r["seed"]) for r in runs] == [
        (method, labels, users, seed)
        for method in ("fedavg", "fedprox")
        for labels in (0, 5)
        for users in (2, 4)
        for seed in (0, 1)
    ]
    assert [r["settings"].get("mu") for r in (runs[0], runs[-1])] == [None, 0.5]
    for each in runs:
        scores = [user["macro_f1"] for user in each["per_user"].values()]
        assert len(scores) == each["users"]
        assert each["macro_f1"] == pytest.approx(np.mean(scores))
        assert each["worst_f1"] == min(scores)
    assert runs[-1]["rounds"] == 2
    assert runs[-1]["bytes_up"] > runs[3]["bytes_up"]
    assert [path.name for path in tmp_path.iterdir()] == ["out.json"]


def test_unlabelled_users_are_marked_and_averaged(run):
    (each,) = run("--labels-per-class", 5, "--unlabelled-users", 0.5)
    marked = [user["macro_f1"] for user in each["per_user"].values() if user["unlabelled"]]
    assert len(marked) == 2
    assert each["unlabelled_f1"] == pytest.approx(np.mean(marked))


def test_what_server_and_clients_are_given(monkeypatch):
    seen = {}
    method = find_method("fedavg")
    coordinator = method.coordinator

    def spy(self, reference, *rest):
        seen.update(reference)
        return coordinator(self, reference, *rest)

    monkeypatch.setattr(method, "coordinator", spy)
    start = Start(method="fedavg", settings={"pretrain_steps": 1}, server_label_fraction=0.1)
    trial = Trial(start=start, label_fraction=0.2, unlabelled_users=0.25, rounds=0)
    federation = Runner(noisy_dataset(), Protocol(server_subjects=("a",))).train(trial)
    assert (seen["a"].labels >= 0).sum() == 9
    labels = [(algorithm.examples.labels >= 0).sum() for algorithm in federation.devices.values()]
    assert sorted(labels) == [0, 12, 12, 12]


def test_features_are_computed_once_for_a_whole_grid(run, monkeypatch):
    method = find_method("fedavg")
    transformed = []
    transform_all = method.transform_all
    monkeypatch.setattr(
        method, "transform_all", lambda m, w: transformed.append(w) or transform_all(m, w)
    )
    run("--seeds", 2, "--server-label-fraction", "0.5,1")
    assert len(transformed) == 1 + 4 * 2


def test_a_privacy_budget_ends_the_rounds(run):
    (each,) = run(
        "--labels-per-class", 5, "--rounds", 50, "--privacy-epsilon", 8, "--privacy-releases", 2
    )
    assert each["epsilon"] == 8
    assert 2 <= each["rounds"] <= 4


def test_leave_one_out_scores_each_subject_once(run, fleet):
    (each,) = run("--leave-one-out", "--labels-per-class", 5)
    assert list(each["per_user"]) == list("bcde")
    (central,) = run("--leave-one-out", "--labels-per-class", 0, data=fleet[:2])
    assert list(central["per_user"]) == list("abcde")


def test_a_subject_that_cannot_be_scored_is_named(tmp_path):
    dataset = noisy_dataset("abc")
    dataset.of_subject("c")[0].labels[:] = -1
    output = simulate(*write_fleet(tmp_path, dataset), *QUICK, "--seeds", 1, "--jobs", 1)
    assert "left out for too little labelled data: c" in output


def test_the_fedar_protocol_is_handed_the_flags(fleet, tmp_path):
    flags = ["--protocol", "fedar", "--split", "shuffled", "--json", tmp_path / "out.json"]
    settings = ["--set", "rounds_per_update=1", "--set", "pretrain_steps=5"]
    assert "LEAKY" in simulate(*fleet[:2], *flags, *settings, "--seeds", 1)
    results = json.loads((tmp_path / "out.json").read_text())
    assert len(results["runs"][0]["left_out_f1_by_round"]) == 1 + 3


@pytest.mark.parametrize("flags", [[], ["--share-statistics"]])
def test_devices_share_statistics_only_on_request(run, monkeypatch, flags):
    method = find_method("fedavg")
    given = []
    device = method.device
    monkeypatch.setattr(method, "device", lambda m, o: given.append(o) or device(m, o))
    run("--labels-per-class", 5, *flags)
    assert [options.share_statistics for options in given] == [bool(flags)] * 4


def test_a_shuffled_split_is_marked_everywhere(fleet, tmp_path):
    flags = ["--seeds", 1, "--labels-per-class", 5, "--split", "shuffled", "--report", tmp_path]
    assert "LEAKY" in simulate(*fleet, *QUICK, *flags)
    assert "LEAKY" in (tmp_path / "report.md").read_text()
    results = json.loads((tmp_path / "results.json").read_text())
    assert results["leaky"] is results["runs"][0]["leaky"] is True
    for name in ("runs.csv", "users.csv"):
        assert {row["leaky"] for row in rows_of(tmp_path / name)} == {"True"}


def test_names_stay_text_in_a_report(tmp_path):
    dataset = noisy_dataset(["a", "<b>|[x](y)", "=1+1", "$\\oops$"])
    data = write_fleet(tmp_path, replace(dataset, classes=("$\\bad$", "_sit", "走る")))
    report = tmp_path / "report"
    flags = ["--server-subjects", "a,<b>|[x](y)", "--seeds", 1, "--jobs", 1, "--report", report]
    simulate(*data, *QUICK, *flags)
    assert {row["subject"] for row in rows_of(report / "users.csv")} == {"'=1+1", "$\\oops$"}
    page = (report / "report.md").read_text()
    assert r"\<b\>\|\[x\](y)" in page
    for picture in ("f1-by-labels-per-class.png", "confusion-2.png", "embedding-2.png"):
        assert f"({picture})" in page
        assert (report / picture).read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--server-subjects", "z"], "no server subject 'z'"),
        (["--server-subjects", "a,b,c,d,e"], "no subject is left"),
        (["--window", "30"], "no subject is left"),
        (["--users", "9"], "asks for 9 devices, but the data has 4"),
        (["--users", "2", "--leave-one-out"], "no --users"),
        (["--method", "fedavg,nope"], "unknown method 'nope'"),
        (["--set", "nope=1"], "unknown setting 'nope'"),
        (["--labels-per-class", "1,-1"], "-1 is not in the range"),
        (["--label-fraction", "nan"], "not a finite number"),
        (["--users", ","], "the list is empty"),
        (["--privacy-epsilon", "1e9"], "epsilon"),
        (["--protocol", "fedar"], "decides --server-subjects itself"),
        (["--ray", "local"], "HOST:PORT of a running cluster"),
    ],
)
def test_bad_flags_name_their_cause_and_leave_no_file(fleet, tmp_path, flags, cause):
    flags = ["simulate", *fleet, *QUICK, "--jobs", "1", "--json", str(tmp_path / "o.json"), *flags]
    error = CliRunner().invoke(cli, flags, standalone_mode=False).exception
    assert isinstance(error, SemiPFLError | click.BadParameter)
    assert cause in str(error)
    assert not list(tmp_path.iterdir())


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))
