import tracemalloc

import numpy as np
import pytest

from semipfl.preprocessing.assemble import assemble
from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.streams import Reading, Session, Stream
from support.sensor_files import samples


def on_grid(streams, rate):
    channels = [name for stream in streams for name in stream.channels]
    return assemble([Session("a", "a.csv", streams)], Reading(ReadOptions()), channels, rate)


def tone(name, times, hertz):
    return Stream(
        [name], [""], np.sin(2 * np.pi * hertz * times)[:, None].astype("f4"), times.copy()
    )


@pytest.mark.parametrize(("source", "target"), [(200, 50), (50, 20), (64, 50), (25, 50)])
def test_a_slow_tone_keeps_its_size_and_phase_across_pieces(source, target):
    times = np.arange(200_000) / source
    times[1:] += np.random.default_rng(0).uniform(-0.1, 0.1, len(times) - 1) / source
    values = samples(on_grid([tone("x", times, 2)], target))[:, 0]
    expected = np.sin(2 * np.pi * 2 * np.arange(len(values)) / target)
    np.testing.assert_allclose(values[20:-20], expected[20:-20], atol=0.02)


@pytest.mark.parametrize("hertz", [27, 45, 90])
def test_a_tone_above_the_new_nyquist_frequency_does_not_alias(hertz):
    values = samples(on_grid([tone("x", np.arange(4000) / 200, hertz)], 50))
    assert np.abs(values[20:-20]).max() < 0.01


def test_sensors_are_aligned_by_time_and_split_at_either_ones_gap():
    fast = np.arange(2000) / 100
    slow = 1.013 + np.arange(1000) / 50
    dataset = on_grid([tone("a", np.delete(fast, slice(800, 1000)), 1), tone("b", slow, 1)], 50)
    assert [round(r.start, 3) for r in dataset.recordings] == [1.013, 10]
    for recording in dataset.recordings:
        np.testing.assert_allclose(*recording.samples[12:-12].T, atol=0.01)


def test_an_even_stream_is_not_copied():
    tracemalloc.start()
    stream = Stream(list("abcdef"), [""] * 6, np.ones((10**6, 6), "f4"), np.arange(10**6) / 50)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.reset_peak()
    dataset = on_grid([stream], 50)
    extra = tracemalloc.get_traced_memory()[1] - held
    tracemalloc.stop()
    assert extra < dataset.recordings[0].samples.nbytes / 4
