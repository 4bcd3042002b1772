"""The daemon's data folder, as files come, grow and go bad."""

import shutil

import numpy as np
import pytest

from benchmarks.support import faults
from semipfl.core.errors import DataError
from semipfl.preprocessing.options import ReadOptions
from semipfl_client.data import index_entry
from semipfl_client.data.feature_cache import damaged_files
from semipfl_client.data.index_entry import IndexEntry
from semipfl_client.data.label_book import LabelBook, LabelInterval
from semipfl_client.data.pacing import Pacing
from semipfl_client.settings import ClientSettings
from semipfl_client.store import LocalStore
from semipfl_client.watcher import Watcher
from support.edge import activity, running, table, trained, write
from support.synthetic import synthetic_dataset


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
    read = index_entry.read_paged
    monkeypatch.setattr(index_entry, "read_paged", lambda *a: reads.append(a[0].name) or read(*a))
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
    read = index_entry.read_paged
    monkeypatch.setattr(index_entry, "read_paged", lambda *a: reads.append(a) or read(*a))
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


def cache_bytes(state):
    return sum(path.stat().st_size for path in (state / "cache").iterdir())


@pytest.mark.parametrize("suffix", [".views", ".index"])
def test_a_flipped_bit_in_the_cache_is_noticed_and_mended(state, tmp_path, suffix):
    write(tmp_path / "data/a.csv", table(activity("walk", 100)))
    sound, _ = load(state, tmp_path / "data")
    (path,) = (state / "cache").glob(f"*{suffix}")
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    assert damaged_files(state / "cache") == [path]
    np.testing.assert_array_equal(load(state, tmp_path / "data")[0].inputs, sound.inputs)
    assert damaged_files(state / "cache") == []


def test_the_cache_is_bounded_and_an_old_window_can_still_be_labelled(state, tmp_path, monkeypatch):
    monkeypatch.setattr("semipfl_client.data.sampling._FEWEST", 0)
    row = trained()[0].make_method().input_dtype().itemsize
    flags = {"max_training_mb": 128 * row / 2**20}
    text = table(activity("walk", 330))
    for day in range(16):
        write(tmp_path / f"data/{day:02}.csv", text)
        examples, _ = load(state, tmp_path / "data", **flags)
        assert len(examples.labels) >= 64
        assert cache_bytes(state) < 5 * 128 * row
    assert load(state, tmp_path / "data", **flags)[1] == 0
    first = str(tmp_path / "data/00.csv")
    LabelBook(state).add(LabelInterval(label="run", start=30, end=140, file=first))
    examples, _ = load(state, tmp_path / "data", **flags)
    everything, _ = load(state, tmp_path / "data")
    np.testing.assert_array_equal(examples.inputs[examples.labels == 0], everything.inputs[24:108])


def test_a_table_that_is_appended_in_small_pieces_is_not_trained_on(state, tmp_path, monkeypatch):
    monkeypatch.setattr("semipfl_client.data.growth.OVERLAP_BYTES", 30_000)
    rng = np.random.default_rng(0)
    resting = faults.table(trained()[0].task, rng, 1000, noise_g=0.003, step_g=0)
    samples = np.concatenate([activity("walk", 160), resting])
    for end in range(4000, 5001, 100):
        write(tmp_path / "data/a.csv", table(samples[:end]))
        examples, transformed = load(state, tmp_path / "data")
    assert (len(examples.labels), transformed <= 4) == (125, True)


def test_live_samples_are_not_copied_into_the_cache(state, logged):
    with running(state) as device:
        device.post(table(activity("walk", 100)))
        logged("Training on 77 windows")
    assert cache_bytes(state) < 2000


@pytest.mark.parametrize("kind", ["live", "growing file", "new files"])
def test_endless_new_data_is_taken_at_once_at_first_and_then_hourly(kind):
    def items(minute):
        name = str(minute) if kind == "new files" else "a"
        return [IndexEntry(name, (), str(minute), read, size=minute, live=kind == "live")]

    def read():
        return synthetic_dataset(["ann"], seconds_per_class=1, labelled=False)

    pacing = Pacing(items(0), 0)
    taken = []
    for minute in range(1, 2 * 1440):
        if pacing.is_due(items(minute), 60 * minute):
            pacing.taken(items(minute), 60 * minute)
            taken.append(minute)
    assert taken[:3] == [1, 2, 3]
    assert np.diff(taken).max() <= 61
    assert sum(minute >= 1440 for minute in taken) <= 25
