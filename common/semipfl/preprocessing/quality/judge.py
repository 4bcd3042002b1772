"""From symptoms to flags: for recordings, which may look ahead, and for live streams."""

import math
from collections import deque

import numpy as np

from semipfl.core.task import TaskSpec
from semipfl.core.windows import Windows
from semipfl.preprocessing.quality.flags import Flag
from semipfl.preprocessing.quality.sensors import Sensors
from semipfl.preprocessing.quality.spectra import body_score
from semipfl.preprocessing.quality.symptoms import Examiner, Symptoms, windows_in

PIECE_SECONDS = 60.0  # of stillness, searched at a time for signs of a body
_BODY_SCORE = 3.3  # noise passes it in under 1% of pieces
_CLEAR_BODY_SCORE = 5.0  # what it takes beside a piece that had none
_SENSOR_NOISE_G = 0.02  # more than this is a fault, not a sensor at rest


def flag_windows(windows: Windows, task: TaskSpec) -> np.ndarray:
    """Return the `Flag` of each window as uint8, which is 0 for a usable one.

    Each run of windows that follow one another is judged on its own. Labels play no part.
    """
    if not len(windows):
        return np.zeros(0, np.uint8)
    examiner = Examiner(task)
    return judge(windows, find_symptoms(windows, examiner), task)


def without_flagged(windows: Windows, task: TaskSpec) -> Windows:
    """Return the windows that may be trained on."""
    flags = flag_windows(windows, task)
    return windows.select(flags == 0) if flags.any() else windows


def find_symptoms(windows: Windows, examiner: Examiner) -> Symptoms:
    """Of at least one window. Joining the batches' results would take twice the memory."""
    columns: list[np.ndarray] = []
    first = 0
    for batch in windows.batches():
        found = vars(examiner.symptoms(batch)).values()
        columns = columns or [np.empty((len(windows), *own.shape[1:]), bool) for own in found]
        for column, own in zip(columns, found, strict=True):
            column[first : first + len(batch)] = own
        first += len(batch)
    return Symptoms(*columns)


def judge(windows: Windows, symptoms: Symptoms, task: TaskSpec) -> np.ndarray:
    """`flag_windows`, for a caller that has the symptoms already."""
    examiner = Examiner(task)
    follows = windows.follows
    faults = np.zeros_like(symptoms.holds)
    for check in np.flatnonzero(symptoms.holds.any(axis=0)):
        for run in runs(symptoms.holds[:, check], follows):
            lasts = symptoms.suspect[run, check].sum() >= examiner.needed[check]
            faults[run, check] = lasts or symptoms.proven[run, check].any()
    flags = examiner.name_faults(symptoms, faults)
    if "stillness" not in task.normal_symptoms:
        for run in runs(symptoms.still, follows):
            if run.stop - run.start >= windows_in(task.still_seconds, task):
                resting = _judge_stillness(windows.select(run), task, examiner.sensors)
                flags[run] = _combined(flags[run], resting)
    # Each half of a window between two flagged ones belongs to one of them.
    between = np.flatnonzero(
        (flags[1:-1] == 0) & (flags[:-2] != 0) & (flags[2:] != 0) & follows[1:-1] & follows[2:]
    )
    flags[between + 1] = flags[between]
    return flags


def runs(holds: np.ndarray, follows: np.ndarray) -> list[slice]:
    """The unbroken runs of windows for which something holds."""
    joined = np.zeros(len(holds) + 1, bool)
    joined[1:-1] = holds[1:] & holds[:-1] & follows[1:]
    firsts = np.flatnonzero(holds & ~joined[:-1]).tolist()
    lasts = np.flatnonzero(holds & ~joined[1:]).tolist()
    return [slice(first, last + 1) for first, last in zip(firsts, lasts, strict=True)]


class LiveJudge:
    """Flags a stream's windows from the past alone, so the first seconds of a fault get through."""

    def __init__(self, task: TaskSpec) -> None:
        self._task = task
        self._examiner = Examiner(task)
        self._suspect = np.zeros(len(self._examiner.needed))
        self._faults = np.zeros(len(self._examiner.needed), bool)
        self._still: deque[np.ndarray] = deque(maxlen=_piece_windows(task))
        self._resting = Flag.NONE

    def judge(self, values: np.ndarray, follows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the `Flag` of each next (window, time, channel), and whether that is settled.

        It is not while a window looks like a fault that has not yet lasted long enough.
        """
        symptoms = self._examiner.symptoms(values)
        faults = np.zeros_like(symptoms.holds)
        resting = np.zeros(len(values), np.uint8)
        soon = self._examiner.needed <= _piece_windows(self._task)
        doubtful = np.asarray((symptoms.suspect & soon).any(axis=1))
        if any(self._task.gravity):
            doubtful |= ~values[:, -1].any(axis=1)  # the step into zeros can look like a fall
        for row, window in enumerate(values):
            goes_on = symptoms.holds[row] & bool(follows[row])
            self._suspect = self._suspect * goes_on + symptoms.suspect[row]
            lasts = self._suspect >= self._examiner.needed
            faults[row] = self._faults = (self._faults & goes_on) | lasts | symptoms.proven[row]
            if not (symptoms.still[row] and follows[row]):
                self._still.clear()
                self._resting = Flag.NONE
            if symptoms.still[row] and "stillness" not in self._task.normal_symptoms:
                lifeless = self._rest(window)
                resting[row] = self._resting
                doubtful[row] |= lifeless
        flags = _combined(self._examiner.name_faults(symptoms, faults), resting)
        return flags, (flags != 0) | ~doubtful

    def _rest(self, window: np.ndarray) -> bool:
        """Take a still window, and return whether the stillness so far shows no sign of a body."""
        task = self._task
        self._still.append(window[-task.hop :].copy())
        score, flag = _examine_piece(np.concatenate(self._still), task, self._examiner.sensors)
        lifeless = score < (_CLEAR_BODY_SCORE if self._resting else _BODY_SCORE)
        if len(self._still) < windows_in(task.still_seconds, task):
            # The first seconds may be too few for a score.
            return lifeless or (math.isinf(score) and flag is not Flag.NONE)
        self._resting = flag if lifeless else Flag.NONE
        return lifeless


def _judge_stillness(run: Windows, task: TaskSpec, sensors: Sensors) -> np.ndarray:
    """The flags of a run of still windows, which is searched a piece at a time."""
    samples = run.recordings[run.recording_index[0]].samples
    # The ends may hold the last of the movement that put the sensor down.
    margin = task.hop * (len(run) > 4)
    pieces = np.array_split(run.offsets, math.ceil(len(run) / _piece_windows(task)))
    examined = [
        _examine_piece(samples[own[0] + margin : own[-1] + run.length - margin], task, sensors)
        for own in pieces
    ]
    scores = np.array([score for score, _ in examined])
    beside = np.pad(scores, 1, constant_values=np.inf)
    limits = np.where(
        np.minimum(beside[:-2], beside[2:]) < _BODY_SCORE, _CLEAR_BODY_SCORE, _BODY_SCORE
    )
    flags = np.array([flag for _, flag in examined], np.uint8) * (scores < limits)
    return np.repeat(flags, [len(own) for own in pieces])


def _examine_piece(samples: np.ndarray, task: TaskSpec, sensors: Sensors) -> tuple[float, Flag]:
    """The `body_score` of still samples, and their flag in case there is no body."""
    scaled = samples[:, sensors.axes] / sensors.axis_units
    if not np.ptp(scaled, axis=0).any():
        return math.inf, Flag.NONE  # frozen, which the channels' own checks judge
    noise = scaled[:, : 3 * len(sensors.accelerometers)].std(axis=0).max(initial=0)
    flag = Flag.NOISE if noise > _SENSOR_NOISE_G else Flag.LYING_STILL
    if flag is Flag.NOISE and "faint_noise" in task.normal_symptoms:
        return math.inf, Flag.NONE
    return body_score(scaled, task.rate_hz), flag


def _combined(faults: np.ndarray, resting: np.ndarray) -> np.ndarray:
    """On a table, a coarse sensor's channels look stuck. Only rows of zeros are a fault there."""
    return np.where((resting != 0) & (faults != Flag.ALL_ZERO), resting, faults).astype(np.uint8)


def _piece_windows(task: TaskSpec) -> int:
    return windows_in(max(PIECE_SECONDS, task.still_seconds), task)
