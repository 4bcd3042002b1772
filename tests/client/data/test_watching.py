"""The daemon's data folder, as files come, grow and go bad."""

import shutil

import numpy as np
import pytest

from semipfl.core.errors import DataError
from semipfl.preprocessing.options import ReadOptions
from semipfl_client.data import index_entry
from semipfl_client.settings import ClientSettings
from semipfl_client.store import LocalStore
from semipfl_client.watcher import Watcher
from support.edge import activity, running, table, trained, write


def load(state, data, *, strict=True, options=None, **flags):
    """The training examples at a start, and how many windows were transformed to get them."""
    method = trained()[0].make_method()
    transformed = []
    settings = ClientSettings(state=state, data=str(data), holdout=0, **flags)
    watcher = Watcher(settings, options or ReadOptions(), method, LocalStore(state))
    transform = method.transform
    method.transform = lambda windows: transformed.append(len(windows)) or transform(windows)
    return watcher.first_data(strict=strict).training, sum(transformed)


def test_new_growing_and_bad_files_while_the_coordinator_is_away(state, tmp_path, logged):
    data = tmp_path / "data"
    walk = table(activity("walk", 20))
    write(data / "a.csv", walk)
    with running(state, data=str(data)) as device:
        logged("Training on 14 windows, 0 of them labelled")
        logged("cannot reach the coordinator")
        write(data / "b.csv", table(activity("sit", 20), labels=["sit"] * 500))
        logged("Training on 28 windows, 14 of them labelled")
        write(data / "c.csv", "time,pulse\n0,60\n1,61\n")
        logged("lacks the channels")
        with (data / "a.csv").open("a") as file:
            file.write(table(activity("walk", 20), start=20).partition("\n")[2] + "40.0,1.2")
        logged("Training on 44 windows")
        write(data / "c.csv", walk)
        logged("Training on 58 windows")
        assert {row["label"] for row in device.post(walk)} == {"walk"}


def test_only_what_changed_is_read_and_transformed_again(state, tmp_path, monkeypatch):
    reads = []
    read = index_entry.read_for_task
    monkeypatch.setattr(
        index_entry, "read_for_task", lambda *a: reads.append(a[0].name) or read(*a)
    )
    data = tmp_path / "data"
    samples = activity("run", 80)
    write(data / "a.csv", table(samples[:1500]))
    write(data / "b.csv", table(activity("sit", 20)))
    assert load(state, data)[1] == 45 + 14
    assert load(state, data)[1] == 0
    write(data / "a.csv", table(samples))
    grown, transformed = load(state, data)
    assert (reads, transformed) == (["a.csv", "b.csv", "a.csv"], 61 - 32)
    for path in (state / "cache").glob("*.views"):
        path.write_bytes(b"cut short")
    afresh, transformed = load(state, data)
    assert transformed == 61 + 14
    np.testing.assert_array_equal(grown.inputs, afresh.inputs)
    (data / "b.csv").unlink()
    assert len(load(state, data)[0].labels) == 61
    assert len(list((state / "cache").iterdir())) == 2


@pytest.mark.parametrize(
    "change", ["grows", "grows after a gap", "is edited too", "starts again", "has no times"]
)
def test_of_a_long_table_only_the_new_end_is_read(state, tmp_path, monkeypatch, change):
    monkeypatch.setattr("semipfl_client.data.growth.OVERLAP_BYTES", 6000)
    reads = []
    read = index_entry.read_for_task
    monkeypatch.setattr(index_entry, "read_for_task", lambda *a: reads.append(a) or read(*a))
    samples = activity("run", 80)
    times = 500 + np.arange(2000) / 25
    times[1550:] += {"grows after a gap": 60.013, "starts again": -62}.get(change, 0)
    text = table(samples, times=times, labels=["run"] * 1600 + ["sit"] * 400)
    if change == "has no times":
        text = "".join(line.partition(",")[2] for line in text.splitlines(keepends=True))
    data = tmp_path / "data/log.csv"
    options = ReadOptions(rate=25)
    for share in (0.7, 0.701, 0.9, 1):
        if share == 1 and change == "is edited too":
            text = text.replace(",run", ",sit", 200)
        write(data, text[: int(share * len(text))])
        grown, _ = load(state, data.parent, options=options)
    assert len(reads) == {"is edited too": 2, "starts again": 3, "has no times": 4}.get(change, 1)
    shutil.rmtree(state / "cache")
    afresh, _ = load(state, data.parent, options=options)
    np.testing.assert_allclose(grown.inputs, afresh.inputs, atol=1e-4)
    assert grown.labels.tolist() == afresh.labels.tolist()
    assert grown.follows.tolist() == afresh.follows.tolist()


def test_a_bad_file_stops_a_first_start_but_not_a_restart(state, tmp_path, caplog):
    write(tmp_path / "data/good.csv", table(activity("sit", 20)))
    write(tmp_path / "data/just-begun.csv", table(activity("sit", 1)))
    assert len(load(state, tmp_path / "data")[0].labels) == 14
    write(tmp_path / "data/bad.csv", table(activity("sit", 20), labels=["dance"] * 500))
    with pytest.raises(DataError, match="dance"):
        load(state, tmp_path / "data")
    assert len(load(state, tmp_path / "data", strict=False)[0].labels) == 14
    assert "dance" in caplog.text
    write(tmp_path / "data/good.csv", "time,pulse\n0,60\n1,61\n")
    with pytest.raises(DataError):
        load(state, tmp_path / "data", strict=False)


def test_subjects_select_among_files(state, tmp_path):
    for name, seconds in (("ann", 20), ("bob", 40)):
        write(tmp_path / f"data/{name}.csv", table(activity("sit", seconds)))
    assert (
        len(load(state, tmp_path / "data", options=ReadOptions(subjects=("bob",)))[0].labels) == 30
    )
    with pytest.raises(DataError, match="matches no subject"):
        load(state, tmp_path / "data", options=ReadOptions(subjects=("eve",)))


def test_thinning_keeps_a_rare_class_whole(state, tmp_path):
    write(tmp_path / "data/a.csv", table(activity("sit", 200), labels=["sit"] * 5000))
    write(tmp_path / "data/b.csv", table(activity("run", 8), labels=["run"] * 200))
    examples, _ = load(state, tmp_path / "data", max_training_mb=0.001)
    assert np.bincount(examples.labels).tolist() == [5, 19]


def test_thinning_keeps_the_newest_windows(state, tmp_path):
    write(tmp_path / "data/a.csv", table(activity("walk", 400)))
    whole, _ = load(state, tmp_path / "data")
    thinned, _ = load(state, tmp_path / "data", max_training_mb=whole.inputs.nbytes / 2**20 / 3)
    assert len(thinned.labels) < len(whole.labels) / 2
    np.testing.assert_array_equal(thinned.inputs[-1], whole.inputs[-1])
