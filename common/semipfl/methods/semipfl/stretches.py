"""Cuts a device's training windows into stretches of wear, each with its own orientation.

The whole recording gets one orientation first. Then the stretch that would gain most from another
is looked at, a few times over. Last, the Viterbi algorithm assigns the windows to the orientations
that were kept, at a fixed cost for each change.
"""

from dataclasses import dataclass

import numpy as np

from semipfl.core.method import Examples
from semipfl.methods.semipfl.orientation import OrientationSearch
from semipfl.methods.semipfl.poses import AS_WORN, find_pose
from semipfl.utils.subsampling import evenly

MOST_ORIENTATIONS = 6
_CHECKED_WINDOWS = 32
_CHUNK = 4  # windows that share an orientation while stretches are sought
_TRIES = 3  # stretches that may turn out to need no new orientation
# Falls in misfit. One activity alone can always be turned to fit a little better, so a stretch
# has to gain more than the whole recording.
_WHOLE_MARGIN = 0.04
_STRETCH_MARGIN = 0.16
_SMALL_SAMPLE_MARGIN = 3.0  # added to a margin, divided by the number of moving windows
_LEAST_MOVING = 8
_CHANGE_COST = 1.5
_UNSUPPORTED_COST = 0.1  # a window, in an orientation that no movement pointed to
_LEAST_GAIN = 0.2  # of what the best rotation scores over a random one, to count toward a stretch


@dataclass(frozen=True)
class Wear:
    orientations: np.ndarray  # (k, channel, channel), the latest first
    features: np.ndarray  # of each window in its stretch's orientation, unscaled


def fit_wear(search: OrientationSearch, own: Examples) -> Wear:
    """`own` holds raw windows in time order."""
    spec = search.spec
    as_worn = spec.describe(own.inputs)
    if not len(as_worn) or not spec.sensors:
        return Wear(spec.pose_matrix(AS_WORN)[None], as_worn)
    pose = find_pose(
        Examples(as_worn, own.labels, own.follows), search.scaler, search.model, spec.poses
    )
    fit = _Fit(search, own, as_worn)
    if search.sensors:
        fit.seek_stretches(spec.pose_matrix(pose))
    elif pose != AS_WORN:
        fit.replace(0, spec.pose_matrix(pose))
    return fit.wear()


class _Fit:
    def __init__(self, search: OrientationSearch, own: Examples, as_worn: np.ndarray) -> None:
        self._search = search
        self._own = own
        self._orientations = [np.eye(own.inputs.shape[2], dtype=np.float32)]
        self._features = [as_worn]
        self._path = np.zeros(len(own.labels), int)
        self._handicaps = np.zeros(MOST_ORIENTATIONS)

    def wear(self) -> Wear:
        latest_first = list(dict.fromkeys(self._path[::-1].tolist()))
        features = self._features[latest_first[0]]
        for index in latest_first[1:]:
            features[self._path == index] = self._features[index][self._path == index]
        return Wear(np.stack([self._orientations[index] for index in latest_first]), features)

    def replace(self, index: int, orientation: np.ndarray) -> None:
        """With the next free `index` this adds one."""
        self._orientations[index : index + 1] = [orientation]
        self._features[index : index + 1] = [
            self._search.spec.describe(self._own.inputs, orientation)
        ]

    def seek_stretches(self, pose: np.ndarray) -> None:
        search = self._search
        own = self._own
        self._evidence = search.evidence(own.inputs, search.scaler(self._features[0]), own.labels)
        self._moving = search.moving(own.inputs)
        everything = np.arange(len(own.labels))
        whole = self._better(everything, pose, _WHOLE_MARGIN)
        whole = pose if whole is None else whole
        if not np.array_equal(whole, self._orientations[0]):
            # A stretch with no movement gives no evidence, but may well have been worn as usual.
            self.replace(1, whole)
            self._handicaps[0] = _UNSUPPORTED_COST
            self._assign()
        searched = np.zeros(len(everything), bool)
        failures = 0
        while failures < _TRIES and len(self._orientations) < MOST_ORIENTATIONS:
            rows = self._likeliest_stretch(searched)
            if len(rows) < _LEAST_MOVING:
                break
            searched[rows] = True
            usual = self._orientations[np.bincount(self._path[rows]).argmax()]
            found = self._better(rows, usual, _STRETCH_MARGIN)
            if found is None:
                failures += 1
            else:
                self.replace(len(self._orientations), found)
                self._assign()
        if len(np.unique(self._path)) > 1:
            self._refit()

    def _refit(self) -> None:
        """Each orientation was found on a rough stretch. Find it again on its own windows."""
        for index in np.unique(self._path).tolist():
            rows = np.flatnonzero(self._path == index)
            found = self._better(rows, self._orientations[index], _WHOLE_MARGIN)
            if found is not None:
                self.replace(index, found)
        self._assign()

    def _better(self, rows: np.ndarray, start: np.ndarray, margin: float) -> np.ndarray | None:
        """An orientation that fits these rows better than `start` by the margin, if any."""
        moving = int(self._moving[rows].sum())
        if moving < _LEAST_MOVING:
            return None
        checked = np.union1d(
            evenly(rows[self._moving[rows]], _CHECKED_WINDOWS * 2 // 3),
            evenly(rows, _CHECKED_WINDOWS // 3),
        )
        windows = self._own.inputs[checked]
        labels = self._own.labels[checked]
        margin += _SMALL_SAMPLE_MARGIN / moving
        before = self._search.mean_misfit(windows, labels, start)
        best, after = self._search.improve(
            windows, labels, self._evidence[:, rows].sum(axis=1), start
        )
        if before - after > margin / 2:
            best, after = self._search.polish(windows, labels, best)
        return best if before - after > margin else None

    def _likeliest_stretch(self, searched: np.ndarray) -> np.ndarray:
        """The run of windows whose template score gains most from one other rotation (Kadane)."""
        starts = np.arange(0, len(searched), _CHUNK)
        most = 0.0
        rows = np.arange(0)
        for sensor, all_evidence in zip(self._search.sensors, self._evidence, strict=True):
            evidence = all_evidence * (self._moving & ~searched)[:, None]
            scores = np.stack([sensor.score(evidence, each) for each in self._orientations])
            now = scores[self._path, np.arange(len(searched))]
            gains = sensor.grid_scores(np.add.reduceat(evidence, starts))
            toll = _LEAST_GAIN * (gains.max(axis=1) - gains.mean(axis=1))
            gains -= (np.add.reduceat(now, starts) + toll)[:, None]
            totals = np.vstack([np.zeros_like(gains[0]), gains.cumsum(axis=0, out=gains)])
            del gains  # each of these tables takes megabytes
            rises = np.minimum.accumulate(totals)
            np.subtract(totals, rises, out=rises)
            end, rotation = np.unravel_index(rises.argmax(), rises.shape)
            if rises[end, rotation] > most:
                most = float(rises[end, rotation])
                first = totals[:end, rotation].argmin()
                rows = np.arange(len(searched))[first * _CHUNK : end * _CHUNK]
            del totals, rises
        return rows

    def _assign(self) -> None:
        search = self._search
        misfits = [search.misfit(search.scaler(each), self._own.labels) for each in self._features]
        self._path = cheapest_path(
            np.stack(misfits, axis=1) + self._handicaps[: len(misfits)], _CHANGE_COST
        )


def cheapest_path(costs: np.ndarray, change_cost: float) -> np.ndarray:
    """The state at each step that minimises (step, state) `costs` plus the changes (Viterbi)."""
    totals = np.zeros(costs.shape[1])
    origins = np.empty(costs.shape, int)
    states = np.arange(costs.shape[1])
    for step, row in enumerate(costs):
        changed = totals.min() + change_cost
        origins[step] = np.where(totals <= changed, states, totals.argmin())
        totals = np.minimum(totals, changed) + row
    path = np.empty(len(costs), int)
    state = totals.argmin()
    for step in reversed(range(len(costs))):
        path[step] = state
        state = origins[step, state]
    return path
