"""However a table is cut into pieces, a stream gives the windows that the whole file gives."""

import numpy as np
import pytest

from semipfl.core.errors import DataError
from semipfl.loading.for_task import read_for_task
from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.reference_task import usable_windows
from semipfl_client.data.lines import LineSplitter
from semipfl_client.live.stream import SampleStream
from support.edge import table, trained
from support.synthetic import CHANNELS


def signal(times):
    phases = np.array([0.0, 1.0, 2.0])
    waves = sum(np.sin(2 * np.pi * hertz * times[:, None] + phases) for hertz in (0.7, 3.1, 9.0))
    return np.array([1.0, 9.6, 0.5]) + waves


def clock(rate, seconds=30):
    return np.arange(int(rate * seconds)) / rate


def plain(times, offset=0.0):
    return table(signal(times), times=times + offset)


def with_holes():
    times = clock(25)
    samples = signal(times)
    samples[63:66, 1] = samples[200, 0] = samples[400:450, 2] = np.nan
    return table(samples, times=times)


def other_names_and_units():
    times = clock(50)
    samples = np.c_[signal(times)[:, ::-1] / 9.80665, np.where(times < 9, np.nan, 20)]
    return table(samples, times=1000 * times, channels=("az", "AccY", "x_acc", "temp"))


def gravity_apart():
    times = clock(25)
    names = [f"{s}_{a}" for s in ("linear_accel", "gravity") for a in "xyz"]
    gravity = np.tile([1.0, 9.6, 0.5], (len(times), 1))
    return table(np.c_[signal(times) - gravity, gravity], times=times, channels=names)


def dates():
    moments = np.datetime64("2025-03-01T10:00:00") + np.arange(750) * np.timedelta64(40, "ms")
    rows = (f"{t}Z,{x},{y},{z}\n" for t, (x, y, z) in zip(moments, signal(clock(25)), strict=True))
    return "".join([f"time,{','.join(CHANNELS)}\n", *rows])


def without_times():
    return "".join(line.partition(",")[2] + "\n" for line in plain(clock(40)).splitlines())


JITTER = np.random.default_rng(0).uniform(-0.002, 0.002, 1800)
CASES = {
    "same rate": (plain(clock(25)), 0),
    "faster": (plain(clock(100)), 5e-3),
    "faster by an odd ratio": (plain(clock(62.5)), 5e-3),
    "slower": (plain(clock(20)), 1e-5),
    "jitter": (plain(clock(60) + JITTER), 0.15),
    "unix time": (plain(clock(25), 1.74e9), 0),
    "dates": (dates(), 0),
    "a gap": (plain(np.r_[clock(50, 11), 100.013 + clock(50, 12)]), 5e-3),
    "a clock that starts again": (
        table(signal(clock(25, 23)), times=np.r_[clock(25, 11), clock(25, 12)]),
        0,
    ),
    "holes": (with_holes(), 1e-5),
    "other names, order and units": (other_names_and_units(), 5e-3),
    "gravity apart": (gravity_apart(), 1e-5),
    "no time column": (without_times(), 5e-3),
    "a spreadsheet's": (
        "My watch\r\n" + plain(clock(25)).translate({44: ";", 46: ",", 10: "\r\n"}),
        0,
    ),
}


def streamed(content, options=None, largest_piece=4000):
    rng = np.random.default_rng(1)
    splitter = LineSplitter("input")
    stream = SampleStream("input", options or ReadOptions(), trained()[0].task)
    windows = []
    while content:
        size = rng.integers(1, largest_piece)
        piece = content[:size]
        content = content[size:]
        for some in stream.feed(splitter.feed(piece, final=not content), final=not content):
            windows += some
    return windows


@pytest.mark.parametrize("case", CASES)
def test_a_stream_gives_the_windows_of_the_file(case, tmp_path):
    (text, tolerance) = CASES[case]
    task = trained()[0].task
    options = ReadOptions(rate=40 if case == "no time column" else None)
    (tmp_path / "all.csv").write_bytes(text.encode())
    expected = usable_windows(read_for_task(tmp_path / "all.csv", options, task), task)
    windows = streamed(text.encode(), options)
    assert [w.start for w in windows] == pytest.approx(expected.starts(task.rate_hz), abs=1e-4)
    assert [w.follows for w in windows] == expected.follows.tolist()
    assert np.abs(np.stack([w.values for w in windows]) - expected.values()).max() <= tolerance


def test_utf16_a_few_bytes_at_a_time():
    text = plain(clock(25, 4))
    wide = streamed(text.encode("utf-16"), largest_piece=150)
    narrow = streamed(text.encode())
    np.testing.assert_array_equal([w.values for w in wide], [w.values for w in narrow])
    assert len(wide) == 2


def test_a_window_comes_with_its_last_sample():
    stream = SampleStream("x", ReadOptions(), trained()[0].task)
    lines = plain(clock(25))
    lines = lines.splitlines(keepends=True)[:98]
    due = [number for number, line in enumerate(lines) if list(stream.feed([line]))]
    assert due == [64, 96]


def test_a_fall_is_not_taken_for_a_change_of_unit():
    times = clock(25, 60)
    samples = signal(times)
    samples[-200:] = [0.1, 1.0, 0.1]
    assert streamed(table(samples).encode())[-1].values[-1] == pytest.approx([0.1, 1.0, 0.1])


def test_a_garbled_number_costs_only_its_windows():
    samples = signal(clock(25, 12))
    samples[100, 0] = 1e25
    windows = streamed(table(samples).encode())
    assert [round(w.start / 1.28) for w in windows] == [0, 1, 4, 5, 6, 7]
    assert [w.follows for w in windows] == [False, True, False, True, True, True]


def test_an_unknown_label_costs_no_samples(caplog):
    labels = ["Walk"] * 100 + ["dance"] * 100
    windows = streamed(table(signal(clock(25, 8)), labels=labels).encode())
    assert (set(windows[0].labels), set(windows[-1].labels)) == ({2}, {-1})
    assert "ignored labels that the task lacks: dance" in caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table(signal(clock(25))[:, :2], channels=CHANNELS[:2]), "lacks the channels accel_z"),
        (without_times(), "--rate"),
        (table(signal(clock(25)) - [1.0, 9.6, 0.5]), "gravity"),
        (plain(clock(25) * 1e3).replace("time", "time (s)"), "--time-unit"),
        ("x" * 2**21, "limit"),
    ],
    ids=["channels", "rate", "gravity", "sparse", "endless line"],
)
def test_a_stream_that_does_not_fit_says_why(text, cause):
    with pytest.raises(DataError, match=cause):
        streamed(text.encode(), largest_piece=10**5)
