import gc
import os
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from semipfl.core.errors import DataError
from semipfl.loading import in_pieces
from semipfl.loading.for_task import read_for_task
from semipfl.loading.in_pieces import cut_pieces, read_paged, read_pieces
from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.paging import PIECE, Scratch, allocate, view
from semipfl.preprocessing.reference_task import measure_task
from semipfl.preprocessing.windows import cut_windows
from support.sensor_files import FORMS, as_text, put, read, samples

ROWS = 2 * PIECE + 5000


@pytest.fixture(autouse=True)
def _little_memory(monkeypatch):
    monkeypatch.setattr(in_pieces, "Scratch", partial(Scratch, 2**17))


def table(times, scale=1.0, holes=(), seed=0):
    values = (np.random.default_rng(seed).normal((0, 0, 9.8), 1, (len(times), 3)) * scale).round(3)
    for first, stop in holes:
        values[first:stop, 1] = np.nan
    names = np.array(["walk", "sit", ""])[np.arange(len(times)) // 4001 % 3]
    rows = zip(times.round(3).tolist(), *values.T.tolist(), names, strict=True)
    return as_text(rows, ["time", "accel_x", "accel_y", "accel_z", "label"])


@pytest.fixture(scope="module")
def task(tmp_path_factory):
    reference = put(tmp_path_factory.mktemp("reference") / "a.csv", table(np.arange(9000) / 50))
    return measure_task(read(reference), 125)


def faulty():
    times = 1.7e9 + np.arange(ROWS) / 50 + np.random.default_rng(1).uniform(-0.012, 0.012, ROWS)
    times[50_000:] += 60
    times[100] += 999
    times[PIECE] = times[PIECE - 1]
    return table(times, 1 / 9.80665, holes=[(PIECE - 5, PIECE + 5), (60_000, 60_100)])


SOURCES = {
    "even": lambda: table(np.arange(ROWS) / 50),
    "faulty, in g": faulty,
    "faster": lambda: table(np.arange(ROWS) / 125),
    "in packets": lambda: table(np.arange(ROWS) // 3 * 0.06),
}


def windows_of(dataset, length):
    windows = cut_windows(dataset.recordings, length)
    found = []
    for recording in dataset.recordings:
        for first in range(0, len(recording.samples) - length + 1, length // 2):
            when = recording.clock + recording.start + first / dataset.rate_hz
            found.append((round(when, 4), recording.samples[first : first + length].tobytes()))
    return list(zip(found, windows.labels.tolist(), strict=True))


@pytest.mark.parametrize("kind", SOURCES)
def test_pieces_have_the_windows_of_a_whole_read(tmp_path, task, kind):
    path = put(tmp_path / "a.csv", SOURCES[kind]())
    options = ReadOptions(classes=["walk"] if kind == "faster" else [])
    whole = read_for_task(path, options, task)
    shares = []
    pieces = list(
        read_pieces(path, options, task, piece_values=9000, progress=lambda _, x: shares.append(x))
    )
    assert [w for p in pieces for w in windows_of(p.dataset, 125)] == windows_of(whole, 125)
    assert sum(len(p.dataset.recordings) - p.continues for p in pieces) == len(whole.recordings)
    assert max(len(samples(piece.dataset)) for piece in pieces) < 3000 + 125
    assert {piece.dataset.warnings for piece in pieces} == {whole.warnings}
    for rising in (shares, [piece.share for piece in pieces]):
        assert (rising == sorted(rising), len(rising) > 3, rising[-1]) == (True, True, 1)


@pytest.mark.parametrize(
    "name", ["axivity.cwa", "actigraph.gt3x", "geneactiv.bin", "metawear", "sensorlogger_push.json"]
)
def test_without_a_task_the_pieces_join_up(name):
    dataset = read_paged(FORMS / name)
    pieces = [samples(piece.dataset) for piece in cut_pieces(dataset, piece_values=100)]
    np.testing.assert_array_equal(np.concatenate(pieces), samples(read(FORMS / name)))


def test_no_room_for_the_temporary_file_is_said(tmp_path, task, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path / "gone"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))
    with pytest.raises(DataError, match=r"temporary space in .*gone"):
        next(read_pieces(put(tmp_path / "a.csv", table(np.arange(9000) / 50)), None, task))


def test_a_paged_array_does_what_an_ordinary_one_does():
    rng = np.random.default_rng(0)
    plain = rng.normal(size=(50_000, 3)).astype(np.float32)
    scratch = Scratch(2**17)
    paged = allocate(scratch, plain.shape, plain.dtype)
    paged[:] = plain
    for _ in range(50):
        first, stop = sorted(rng.integers(0, len(plain), 2).tolist())
        for array in (plain, paged):
            view(array, first, stop)[5:, 1] += 1
        rows = rng.integers(0, len(plain), 20)
        for key in (rows, slice(first, stop), slice(None, None, 999), first, -1):
            np.testing.assert_array_equal(paged[key], plain[key])


@pytest.mark.skipif(not Path("/proc/self/fd").is_dir(), reason="counts open files as Linux does")
def test_the_temporary_file_goes_with_the_samples(tmp_path, task):
    path = put(tmp_path / "a.csv", table(np.arange(9000) / 50))
    gc.collect()
    before = len(os.listdir("/proc/self/fd"))
    dataset = read_paged(path, None, task)
    assert len(os.listdir("/proc/self/fd")) == before + 1
    del dataset
    assert len(os.listdir("/proc/self/fd")) == before
