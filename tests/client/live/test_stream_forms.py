"""What a file may hold a stream may too, wherever it is joined and however it is cut."""

import json
import random
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from semipfl.core.errors import DataError
from semipfl.loading.for_task import read_for_task
from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.reference_task import usable_windows
from semipfl_client.live.posts import PostedSamples, PushError
from semipfl_client.live.sensor import SensorStream
from semipfl_client.live.stream import SampleStream
from semipfl_client.sources.receiver import Delivery
from support.edge import trained
from support.sensors import pushes, waves

FORMS = Path(__file__).parents[2] / "fixtures" / "forms"
TIMES = np.arange(300) / 25
ROWS = [(round(1000 * t), *np.round(row, 4)) for t, row in zip(TIMES, waves(TIMES), strict=True)]
BANNER = ["ets Jun  8 2016 00:22:57\n", "load:0x3fff0030,len:1184\n", "MPU6050 found, ready\n"]
BANNER += ['{"firmware": 3}\n']
RATE = {"rate": 25}


@pytest.fixture
def task():
    return trained()[0].task


def printed(form, rows=ROWS):
    return "".join(form.format(*row) for row in rows).splitlines(keepends=True)


def heard(task, deliveries, **options):
    warnings = []
    stream = SensorStream("serial:x", ReadOptions(**options), task, warnings.append)
    ending = Delivery(after_outage=True)
    return [w for own in [*deliveries, ending] for some in stream.feed(own) for w in some], warnings


def in_pieces(lines, size=23):
    return [Delivery(lines[first : first + size]) for first in range(0, len(lines), size)]


def assert_true_signal(windows, task, count, start=0.0, within=1e-3):
    assert len(windows) == count
    for number, window in enumerate(windows):
        times = start + (number * task.hop + np.arange(task.window)) / task.rate_hz
        np.testing.assert_allclose(window.values, waves(times), atol=within)


PRINTOUTS = {
    "a header in another order": (["millis,az,ay,ax\n", *printed("{0},{3},{2},{1}\n")], {}),
    "a separator at the end": (["t_ms,az,ay,ax\n", *printed("{0},{3},{2},{1},\n")], {}),
    "no header": (printed("{},{},{},{}\n"), {}),
    "no header or time": (printed("{1}\t{2}\t{3}\n"), RATE),
    "spaces": (printed("{} {} {} {}\n"), {}),
    "decimal commas": ([line.replace(".", ",") for line in printed("{};{};{};{}\n")], {}),
    "named columns": (
        printed("{3},{2},{1}\n"),
        {"rename": [("column_1", "az"), ("column_2", "ay"), ("column_3", "ax")], **RATE},
    ),
    "keys": (printed("t:{} ax:{} ay:{} az:{}\n"), {}),
    "blocks": (printed("Acceleration X: {1}, Y: {2}, Z: {3} m/s^2\nTemp: 21.5\n\n"), RATE),
    "json": (printed('{{"t": {}, "accel": [{}, {}, {}]}}\n'), {}),
    "json lists": (printed("[{}, {}, {}, {}]\n"), {}),
}


@pytest.mark.parametrize("banner", [[], BANNER], ids=["plain", "after a banner"])
@pytest.mark.parametrize("name", PRINTOUTS)
def test_a_printout_gives_the_true_signal(task, name, banner):
    lines, options = PRINTOUTS[name]
    windows, warnings = heard(task, in_pieces(banner + lines), **options)
    assert_true_signal(windows, task, 8)
    guessed = name.startswith("no header") or name in ("spaces", "decimal commas", "json lists")
    assert any("taken for" in warning and "no header" in warning for warning in warnings) == guessed


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("serial_keyed.txt", {}),
        ("lines.jsonl", {}),
        ("serial_blocks.txt", {"rate": 50, "units": [("accel_*", "g/16384")]}),
        ("sensorlogger_push.json", {}),
    ],
)
def test_a_stream_gives_what_its_file_gives(task, name, options):
    expected = usable_windows(read_for_task(FORMS / name, ReadOptions(**options), task), task)
    lines = (FORMS / name).read_text().splitlines(keepends=True)
    windows, _ = heard(task, in_pieces(lines, 37), **options)
    np.testing.assert_allclose([window.values for window in windows], expected.values(), atol=0.01)


def test_json_batches_keep_a_label_that_comes_late(task):
    samples = [dict(zip(("ms", "ax", "ay", "az"), row, strict=True)) for row in ROWS]
    for sample in samples[200:]:
        sample["label"] = "walk"
    lines = [json.dumps(samples[first : first + 20]) + "\n" for first in range(0, 300, 20)]
    windows, _ = heard(task, in_pieces(lines, 1))
    assert_true_signal(windows, task, 8)
    assert set(windows[0].labels) == {-1}
    assert set(windows[-1].labels) == {task.classes.index("walk")}


@pytest.mark.parametrize("gap", [{"after_outage": True}, {"silence": 30}])
def test_with_no_clock_no_window_spans_an_outage_and_the_header_is_kept(task, gap):
    lines = printed("{3},{2},{1}\n")
    deliveries = [Delivery(["az,ay,ax\n", *lines[:90]]), Delivery(lines[200:290], **gap)]
    (before, after), _ = heard(task, deliveries, **RATE)
    assert_true_signal([before], task, 1)
    assert_true_signal([after], task, 1, start=8)
    assert not after.follows


def test_rows_of_several_sensors_are_aligned_also_after_a_reset(task):
    rows = [(time, "linear_acc", *(0.1 * waves([time])[0])) for time in TIMES]
    rows += [(time, "gravity", *(0.9 * waves([time])[0])) for time in np.arange(250) / 21]
    lines = printed("{:.4f},{},{:.4f},{:.4f},{:.4f}\n", sorted(rows))
    deliveries = in_pieces(["time,sensor,x,y,z\n", *lines]) + in_pieces(lines)
    windows, _ = heard(task, deliveries)
    assert_true_signal(windows[:8], task, 8, within=0.01)
    assert_true_signal(windows[8:], task, 8, within=0.01)


def test_a_title_that_arrives_alone_does_not_hide_the_table_under_it(task):
    title = [f"{letter}_gain: 2\n" for letter in "abcdefghijklmn"]
    stream = SampleStream("a pipe", ReadOptions(), task)
    assert not list(stream.feed(title))
    rest = stream.feed(["ms,ax,ay,az\n", *printed("{},{},{},{}\n")], final=True)
    assert_true_signal([window for some in rest for window in some], task, 8)


def test_slow_batches_are_no_outage(task):
    lines = printed("{1},{2},{3}\n")
    deliveries = [Delivery(lines[first : first + 75], silence=3) for first in range(0, 300, 75)]
    assert_true_signal(heard(task, deliveries, **RATE)[0], task, 8)


def test_a_new_header_is_followed(task):
    first = ["ax,ay,az\n", *printed("{1},{2},{3}\n")[:70]]
    second = ["az,ay,ax\n", *printed("{3},{2},{1}\n")[:70]]
    windows, _ = heard(task, [Delivery(first), Delivery(second)], **RATE)
    assert len(windows) == 2
    np.testing.assert_array_equal(windows[0].values, windows[1].values)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (printed("{},{},{},{},1,2\n"), "6 columns with no header.*--rename"),
        (printed("{1},{2},{3}\n"), "give --rate"),
        (printed("t:{} pulse:{}\n"), "lacks the channels"),
        (["\ufffdx\ufffd~\n"] * 300, "check .baud"),
    ],
)
def test_lines_of_no_use_are_explained(task, lines, cause):
    with pytest.raises(DataError, match=cause):
        heard(task, in_pieces(lines))


def posted(posts, messages):
    bodies = (json.dumps(message, indent=1).encode() for message in messages)
    return [w for body in bodies for some in posts.feed(body, final=False) for w in some]


def iphone(seconds=12, gravity_gap=(0, 0)):
    """It sends acceleration and gravity apart, here on clocks that differ."""
    fast = np.arange(50 * seconds) / 50
    slow = np.arange(-1, 30 * seconds) / 30 + 0.0333
    slow = slow[(slow < gravity_gap[0]) | (slow >= gravity_gap[1])]
    slow[0] = 0
    return {
        "accelerometer": (fast, 0.1 * waves(fast)),
        "gravity": (slow, 0.9 * waves(slow)),
        "magnetometer": (fast[:20], waves(fast[:20])),
    }


def test_a_phones_sensors_are_aligned_whatever_the_order_of_its_messages(task):
    messages = list(pushes(iphone(), 12))
    test = {**messages[0], "sessionId": "test", "payload": [{"name": "test", "time": 1}]}
    order = [0, 2, 1, 3, 3, 6, 5, 4, 7, 8, 9, 10, 11]
    windows = posted(PostedSamples(ReadOptions(), task), [test, *(messages[n] for n in order)])
    assert_true_signal(windows, task, 7, within=0.05)
    assert windows[0].date == 1_710_493_200


def test_a_lost_message_or_a_silent_sensor_is_a_gap(task):
    lost = [message for message in pushes(iphone(), 12) if message["messageId"] != 4]
    for messages in (lost, pushes(iphone(gravity_gap=(4, 5)), 12)):
        windows = posted(PostedSamples(ReadOptions(), task), messages)
        starts = np.array([window.start for window in windows])
        assert starts.min() == 0
        assert starts.max() > 5
        assert not ((starts > 4 - task.window_seconds) & (starts < 4.98)).any()


def test_a_second_phone_is_refused_and_a_second_recording_is_not(task):
    posts = PostedSamples(ReadOptions(), task)
    first = posted(posts, pushes(iphone(), 5))
    with pytest.raises(PushError, match="another phone"):
        posted(posts, pushes(iphone(), 5, phone="d2"))
    again = posted(posts, pushes(iphone(), 5, start=1_710_499_000, session="s2"))
    assert len(first) == len(again) == 2


def test_a_phone_without_the_tasks_sensor_is_told_so(task):
    clocks = {"gyroscope": (TIMES, waves(TIMES))}
    with pytest.raises(PushError, match="lacks the channels accel_x"):
        posted(PostedSamples(ReadOptions(), task), pushes(clocks, 12))


@pytest.mark.parametrize("seed", range(12))
def test_damaged_lines_raise_nothing_but_a_clear_error(task, seed):
    rng = random.Random(seed)
    forms = [lines for lines, _ in PRINTOUTS.values()]
    forms.append([json.dumps(message) + "\n" for message in pushes(iphone(), 5)])
    text = list("".join(forms[seed][:150]))
    for _ in range(40):
        text[rng.randrange(len(text))] = rng.choice([*'\n,:"{[]}-e \ufffd', "", "1e999", "null"])
    stream = SensorStream("x", ReadOptions(rate=25), task, print)
    for delivery in in_pieces("".join(text).splitlines(keepends=True)):
        with suppress(DataError):
            assert all(np.isfinite(w.values).all() for some in stream.feed(delivery) for w in some)
