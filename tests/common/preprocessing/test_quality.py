"""Signal quality, on synthetic faults between stretches of a made-up wearer."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal, stats

from benchmarks.support import faults
from semipfl.core.recording import UNLABELLED, Dataset, Recording
from semipfl.core.task import TaskSpec
from semipfl.preprocessing.quality import Flag, LiveJudge, flag_windows, spectra
from semipfl.preprocessing.reference_task import make_task, reference_windows
from semipfl.preprocessing.windows import cut_windows

RATE = 25
MINUTE = 60 * RATE
# As the first release stored it: with no limits from a reference.
TASK = TaskSpec(
    channels=[f"{sensor}_{axis}" for sensor in ("accel", "gyro") for axis in "xyz"],
    rate_hz=RATE,
    window=64,
    classes=["rest", "walk"],
    mean=[0, 9, 0, 0, 0, 0],
    deviation=[3, 3, 3, 1, 1, 1],
    units=["m/s^2"] * 3 + ["rad/s"] * 3,
    gravity=[True] * 3 + [None] * 3,
)


def walk(rng, length):
    phases = 2 * np.pi * 1.7 * np.arange(length)[:, None] / RATE + rng.uniform(0, 6, 6)
    wave = np.sin(phases) + rng.normal(0, 0.1, phases.shape)
    return (TASK.mean + wave * TASK.deviation).astype(np.float32)


def recording(samples, label=UNLABELLED, subject="ann"):
    return Recording(subject, np.float32(samples), np.full(len(samples), label, np.int16))


def judged(samples, task=TASK, step=50):
    """The flags in a file, and live."""
    windows = cut_windows([recording(samples)], task.window)
    judge = LiveJudge(task)
    batches = [slice(first, first + step) for first in range(0, len(windows), step)]
    live = [judge.judge(windows.select(b).values(), windows.follows[b])[0] for b in batches]
    return flag_windows(windows, task), np.concatenate(live)


def reference(rest, channels=TASK.channels, moving=walk):
    rng = np.random.default_rng(0)
    recordings = [
        recording(make(rng, MINUTE), label, subject)
        for subject in ("ann", "bob", "cy")
        for label, make in enumerate((rest, moving))
    ]
    return Dataset(tuple(recordings), channels, RATE, TASK.classes)


def rest(rng, length):
    return faults.sleep(TASK, rng, length + MINUTE)[MINUTE:]


FAULTS = {
    Flag.LYING_STILL: lambda rng, n: faults.table(TASK, rng, n, step_g=1 / 4096),
    Flag.ALL_ZERO: lambda rng, n: faults.zeros(TASK, rng, n),
    Flag.FROZEN: lambda rng, n: faults.frozen(TASK, rng, n),
    Flag.NOISE: lambda rng, n: faults.white_noise(TASK, rng, n, size=10 ** rng.uniform(-1, 1)),
    Flag.STUCK_CHANNEL: lambda rng, n: faults.stuck_axis(TASK, rng, walk(rng, n)),
    Flag.DEAD_GYROSCOPE: lambda rng, n: faults.dead_gyroscope(TASK, rng, walk(rng, n)),
}


@pytest.mark.parametrize("flag", FAULTS)
@pytest.mark.parametrize("seed", range(3))
def test_a_fault_is_named_and_the_wear_around_it_is_not(flag, seed):
    rng = np.random.default_rng(seed)
    parts = [walk(rng, 640), FAULTS[flag](rng, 4480), walk(rng, 640)]
    for flags in judged(np.concatenate(parts)):
        assert np.mean(flags[20:159] == flag) >= 0.9
        assert not flags[:19].any()
        assert not flags[160:].any()


@pytest.mark.parametrize(("noise_g", "step_g"), [(1e-6, 0), (0.01, 0), (0.002, 1 / 256), (0, 0.02)])
def test_any_table_is_flagged(noise_g, step_g):
    rng = np.random.default_rng(1)
    for flags in judged(faults.table(TASK, rng, 4 * MINUTE, noise_g=noise_g, step_g=step_g)):
        assert np.mean(flags != 0) >= 0.9


def test_a_table_is_found_through_a_sensors_own_filter():
    samples = faults.table(TASK, np.random.default_rng(0), 4 * MINUTE, noise_g=0.005, step_g=0)
    filtered = signal.filtfilt(*signal.butter(2, 9, fs=RATE), samples, axis=0)
    assert np.mean(judged(filtered)[0] == Flag.LYING_STILL) >= 0.9


@pytest.mark.parametrize("columns", [slice(3), slice(6)])
def test_a_sleeper_is_worn(columns):
    task = TaskSpec(
        **{
            name: value[columns] if isinstance(value, tuple) and len(value) == 6 else value
            for name, value in TASK.model_dump().items()
        }
    )
    night = faults.sleep(task, np.random.default_rng(2), 20 * MINUTE, noise_g=0.004, breath_g=0.003)
    for flags in judged(night, task):
        assert np.mean(flags != 0) < 0.02


def test_a_gyroscope_that_gives_only_noise_is_dead():
    rng = np.random.default_rng(0)
    samples = walk(rng, MINUTE)
    samples[:, 3:] = rng.normal(0.01, 0.003, (MINUTE, 3))
    assert set(judged(samples)[0]) == {Flag.DEAD_GYROSCOPE}


def test_the_step_into_zeros_and_the_window_between_two_faults_are_flagged():
    rng = np.random.default_rng(0)
    for flags in judged(np.concatenate([walk(rng, 300), np.zeros((100, 6))])):
        assert np.flatnonzero(flags).tolist() == [9, 10]
    begun = np.concatenate([walk(rng, 60), np.zeros((4, 6))])
    flags, settled = LiveJudge(TASK).judge(begun[None], [False])
    assert (flags[0], settled[0]) == (Flag.NONE, False)
    assert judged(np.concatenate([faults.frozen(TASK, rng, 320) for _ in range(2)]))[0].all()


def test_live_flags_depend_on_neither_batches_nor_the_future():
    rng = np.random.default_rng(0)
    samples = np.concatenate([make(rng, 700) for make in (walk, *FAULTS.values())])
    whole = judged(samples, step=1000)[1]
    early = judged(samples[:3000], step=1)[1]
    assert len(set(early)) > 3
    assert early.tolist() == whole[: len(early)].tolist()


@pytest.mark.parametrize("flag", FAULTS)
def test_a_class_of_the_reference_is_no_fault(flag):
    def make(rng, length):
        if flag == Flag.STUCK_CHANNEL:
            return walk(rng, length) * [1, 1, 0, 1, 1, 1]
        return FAULTS[flag](rng, length)

    samples = make(np.random.default_rng(9), 2 * MINUTE)
    assert np.mean(judged(samples, make_task(reference(rest)))[0] == flag) > 0.9
    for flags in judged(samples, make_task(reference(make))):
        assert not flags.any()


def test_one_persons_fault_is_dropped_from_the_reference_and_sets_no_standard():
    dataset = reference(rest)
    table = recording(FAULTS[Flag.LYING_STILL](np.random.default_rng(0), 5 * MINUTE), 0)
    dataset = replace(dataset, recordings=(table, *dataset.recordings))
    windows = reference_windows(dataset, make_task(dataset))
    assert [len(own) for own in windows.values()] == [90, 90, 90]


def test_other_sensors_may_be_noisy_or_slow_but_not_dead():
    def body(rng, length):
        pulse = np.repeat(rng.integers(60, 70, length // 500 + 1), 500)[:length]
        return np.column_stack([rng.normal(0, 30, (length, 2)), pulse, np.full(length, 33.0)])

    task = make_task(reference(body, ("emg_1", "emg_2", "heart_rate", "temperature"), body))
    samples = body(np.random.default_rng(5), 2 * MINUTE)
    assert not np.any(judged(samples, task))
    for channel in (0, 2):
        broken = samples * (np.arange(4) != channel)
        assert set(np.ravel(judged(broken, task))) == {Flag.STUCK_CHANNEL}


@pytest.mark.parametrize(("ratio", "bins", "noise_bins"), [(3, 4, 50), (1.4, 40, 270), (6, 1, 99)])
def test_the_z_score_agrees_with_the_f_distribution(ratio, bins, noise_bins):
    exact = stats.norm.isf(stats.f.sf(ratio, 2 * bins, 2 * noise_bins))
    assert spectra._z_of_f(ratio, bins, noise_bins) == pytest.approx(exact, abs=0.05)
