"""Follows a sensor's orientation through a recording or a live stream, looking only backward.

Every known orientation has a cumulative sum (Page, 1954) of how much better it fits than the
current one, and takes over when that passes a threshold. A second sum grows while moving windows
fit worse than usual. When it passes its own threshold, a new orientation is sought on them.
"""

import logging
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from semipfl.core.model import Classified, Tracker
from semipfl.core.recording import UNLABELLED
from semipfl.methods.semipfl.orientation import OrientationSearch
from semipfl.utils.subsampling import evenly

log = logging.getLogger(__name__)

_FOUND_KEPT = 2  # orientations beside the model's own
_SWITCH = 1.0  # the sum of falls in misfit at which a known orientation takes over
_SWITCH_DRIFT = 0.08  # taken off each window's fall
_MOST_GAIN = 0.6  # so that no single window decides
_USUAL_EXCESS = 0.35  # of a window's misfit over the usual, that is still no cause for a search
_SEARCH = 1.5  # the sum of excess misfit at which a search is due
_SEARCH_EVERY = 8  # moving windows
_SEARCHED_WINDOWS = 24
_REMEMBERED_WINDOWS = 64
_MARGIN = 0.2  # by which a new orientation must lower the misfit
_SMALL_SAMPLE_MARGIN = 2.0  # added to that, divided by the number of windows
_MOST_EXCESS = 0.6  # that may be left in a new orientation. More is an unknown activity.
_REFINE_AT = (24, 48, 96, 192)  # moving windows after a new orientation was found
_REFINING_MARGIN = 0.02
_BLOCK = 128


@dataclass(frozen=True)
class Habits:
    """What a device's training windows showed."""

    orientations: np.ndarray  # (k, channel, channel), the latest first
    usual: np.ndarray  # (class,) the usual squared distance of a window from its class's mean
    limits: np.ndarray  # (class,) beyond which a window is not of the class


class OrientationTracker(Tracker):
    """`predict` gives the class probabilities of scaled windows."""

    def __init__(
        self, search: OrientationSearch, habits: Habits, predict: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        self._search = search
        self._habits = habits
        self._predict = predict
        self._orientations = list(habits.orientations)
        self._current = 0
        # At the start nothing is known, so the first windows choose more freely.
        self._gains = np.full(len(self._orientations), _SWITCH / 2)
        self._excess = 0.0
        self._suspects: deque[np.ndarray] = deque(maxlen=_REMEMBERED_WINDOWS)
        self._since_search = 0
        self._since_found: list[np.ndarray] | None = None

    def classify(self, inputs: np.ndarray, usable: np.ndarray) -> Classified:
        scaled = np.empty((len(inputs), self._search.spec.inputs), np.float32)
        unknown = np.empty(len(inputs), bool)
        done = 0
        while done < len(inputs):
            block = slice(done, done + _BLOCK)
            done += self._follow(inputs[block], usable[block], scaled[block], unknown[block])
        return Classified(self._predict(scaled), unknown)

    def _follow(
        self, windows: np.ndarray, usable: np.ndarray, scaled: np.ndarray, unknown: np.ndarray
    ) -> int:
        """Fill `scaled` and `unknown` until the orientations change, and return how far."""
        search = self._search
        turned = [search.scaled(windows, each) for each in self._orientations]
        distances = np.stack([search.model.distances(each) for each in turned], axis=1)
        nearest = distances.argmin(axis=2)
        misfits = np.log(distances.min(axis=2))
        excess = misfits - np.log(self._habits.usual)[nearest]
        beyond = (distances / self._habits.limits).min(axis=2) > 1
        moving = search.moving(windows) & usable if search.sensors else np.zeros_like(usable)
        for row, window in enumerate(windows):
            if usable[row] and len(turned) > 1:
                self._compare(misfits[row])
            scaled[row] = turned[self._current][row]
            unknown[row] = beyond[row, self._current]
            if moving[row] and self._watch(window, excess[row, self._current]):
                return row + 1
        return len(windows)

    def _compare(self, misfits: np.ndarray) -> None:
        falls = np.clip(misfits[self._current] - misfits, -_MOST_GAIN, _MOST_GAIN)
        self._gains = np.maximum(self._gains + falls - _SWITCH_DRIFT, 0)
        if self._gains.max() > _SWITCH:
            self._switch_to(int(self._gains.argmax()))

    def _switch_to(self, index: int) -> None:
        self._current = index
        self._gains = np.zeros(len(self._orientations))
        self._excess = 0.0
        self._suspects.clear()
        self._since_found = None

    def _watch(self, window: np.ndarray, excess: float) -> bool:
        """Take in a moving window, and return whether the orientations have changed."""
        self._since_search += 1
        self._excess = float(np.clip(self._excess + excess - _USUAL_EXCESS, 0, 2 * _SEARCH))
        if self._excess:
            self._suspects.append(window.copy())
        else:
            self._suspects.clear()
        if self._excess > _SEARCH and min(self._since_search, len(self._suspects)) >= _SEARCH_EVERY:
            self._since_search = 0
            if self._seek():
                return True
        if self._since_found is None:
            return False
        self._since_found.append(window.copy())
        return len(self._since_found) in _REFINE_AT and self._refine(self._since_found)

    def _seek(self) -> bool:
        suspects = list(self._suspects)[-_SEARCHED_WINDOWS:]
        found, fall, excess = self._best_for(suspects)
        if fall < _MARGIN + _SMALL_SAMPLE_MARGIN / len(suspects) or excess > _MOST_EXCESS:
            return False
        own = len(self._habits.orientations)
        self._orientations[own:] = [*self._orientations[own:], found][-_FOUND_KEPT:]
        self._switch_to(len(self._orientations) - 1)
        self._since_found = suspects[: _REFINE_AT[0] - 1]
        log.info(
            "The sensor seems to be worn anew: %s", self._search.spec.describe_orientation(found)
        )
        return True

    def _refine(self, windows: list[np.ndarray]) -> bool:
        """A new orientation rests on few windows of one activity. Find it again on more."""
        if len(windows) == _REFINE_AT[-1]:
            self._since_found = None
        found, fall, _ = self._best_for(windows)
        if fall > _REFINING_MARGIN:
            self._orientations[self._current] = found
        return fall > _REFINING_MARGIN

    def _best_for(self, seen: list[np.ndarray]) -> tuple[np.ndarray, float, float]:
        """The best orientation, how far the mean misfit falls in it, and the excess left."""
        search = self._search
        windows = evenly(np.stack(seen), 2 * _SEARCHED_WINDOWS)
        labels = np.full(len(windows), UNLABELLED)
        current = self._orientations[self._current]
        scaled = search.scaled(windows, current)
        before = float(search.misfit(scaled, labels).mean())
        evidence = search.evidence(windows, scaled, labels).sum(axis=1)
        found, after = search.improve(windows, labels, evidence, current)
        if before - after > _MARGIN / 2 or self._since_found is not None:
            found, after = search.polish(windows, labels, found)
        nearest = search.model.distances(search.scaled(windows, found)).argmin(axis=1)
        return found, before - after, after - float(np.log(self._habits.usual)[nearest].mean())
