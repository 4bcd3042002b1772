"""Which devices' class means the fleet's model stands on, and when a change is published.

Each class keeps the latest means of at most PANEL devices, so a device counts once, can be taken
out again, and nothing grows with the fleet. Which devices those are is drawn by a hash of their
names, so doing more rounds wins no place. New means wait until at least `quorum` devices have
changed that class, so that no published change can be traced to one of them.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from semipfl.core.message import Message
from semipfl.methods.semipfl.consensus import agreeing
from semipfl.utils.seeds import derive_seed

PANEL = 64
_STATE = "semipfl-fleet-1"
_SHARE_CHANGED = 0.3  # of the panel, before a new model is worth every device's time


@dataclass(frozen=True)
class Entry:
    """One device's mean of one class."""

    weight: float  # n / (n + 3) for n windows; 0 withdraws the device's earlier mean
    mean: np.ndarray  # float16
    counted: bool = False  # whether it agreed with the others when it was published


Panel = dict[str, Entry]


class Fleet:
    """`whitener` turns means into the space in which they are compared, and `anchors` holds the
    reference people's means of each class there.
    """

    def __init__(
        self, whitener: np.ndarray, anchors: list[np.ndarray], quorum: int, seed: int
    ) -> None:
        self._whitener = whitener
        self._anchors = anchors
        self._quorum = quorum
        self._seed = seed
        self.published: list[Panel] = [{} for _ in anchors]
        self._waiting: list[Panel] = [{} for _ in anchors]
        self.version = 0

    def offer(
        self, device: str, weights: np.ndarray, means: np.ndarray, least_shift: float
    ) -> None:
        """Take a device's (class,) weights and (class, input) means in place of its earlier ones.

        A mean that has moved by less than `least_shift`, a squared distance, is no change.
        """
        for label, waiting in enumerate(self._waiting):
            entry = Entry(float(weights[label]), means[label].astype(np.float16))
            waiting.pop(device, None)
            if self._is_change(self.published[label].get(device), entry, least_shift):
                waiting[device] = entry
                for name in self._beyond_panel(label):
                    waiting.pop(name, None)
        members = self._devices(self.published) | self._devices(self._waiting)
        if device in members and len(self._devices(self._waiting)) >= _SHARE_CHANGED * len(members):
            self._publish()

    def forget(self, device: str) -> None:
        """Take a device's means out at once. So that the change does not show what they were, the
        means of `quorum` - 1 others go back to wait for the next publication.
        """
        changed = False
        for published, waiting in zip(self.published, self._waiting, strict=True):
            waiting.pop(device, None)
            if device in published and published.pop(device).counted:
                changed = True
                counted = sorted((n for n in published if published[n].counted), key=self._rank)
                cover = self._quorum - 1 if len(counted) >= 2 * self._quorum - 1 else len(counted)
                for name in counted[:cover]:
                    waiting.setdefault(name, published.pop(name))
        self.version += changed

    def state(self) -> Message:
        rows = [
            (stage, label, name, entry)
            for stage, panels in enumerate((self.published, self._waiting))
            for label, panel in enumerate(panels)
            for name, entry in sorted(panel.items())
        ]
        entries = [[stage, label, name, e.weight, e.counted] for stage, label, name, e in rows]
        means = np.array([row[3].mean for row in rows], np.float16)
        return Message(_STATE, {"means": means}, {"version": self.version, "entries": entries})

    def restore(self, state: Message) -> None:
        self.version = state.expect(_STATE).meta["version"]
        self.published = [{} for _ in self._anchors]
        self._waiting = [{} for _ in self._anchors]
        for row, mean in zip(state.meta["entries"], state.arrays["means"], strict=True):
            stage, label, name, weight, counted = row
            (self.published, self._waiting)[stage][label][name] = Entry(
                weight, mean.copy(), counted
            )

    def _publish(self) -> None:
        due = [
            label
            for label, waiting in enumerate(self._waiting)
            if sum(entry.weight > 0 for entry in waiting.values()) >= self._quorum
        ]
        if not due:
            return
        proposed = [
            self._proposed(label) if label in due else dict(sorted(panel.items()))
            for label, panel in enumerate(self.published)
        ]
        points = [
            {name: entry.mean.astype(np.float32) for name, entry in panel.items()}
            for panel in proposed
        ]
        verdicts = agreeing(points, self._anchors, self._whitener)
        changed = False
        for label in due:
            panel = {
                name: Entry(entry.weight, entry.mean, name in verdicts[label])
                for name, entry in proposed[label].items()
            }
            if self._enough_change(label, panel):
                self.published[label] = panel
                self._waiting[label] = {}
                changed = True
            else:  # what was left out must not have every later update judge it again
                self._waiting[label] = {
                    name: entry
                    for name, entry in self._waiting[label].items()
                    if name in verdicts[label] or not entry.weight
                }
        self.version += changed

    def _enough_change(self, label: int, panel: Panel) -> bool:
        """Whether a quorum of new means will count, and so hide each other."""
        fresh = [name for name in self._waiting[label] if name in panel and panel[name].counted]
        return len(fresh) >= self._quorum

    def _proposed(self, label: int) -> Panel:
        merged = {**self.published[label], **self._waiting[label]}
        left_out = self._beyond_panel(label)
        return {n: merged[n] for n in sorted(merged) if merged[n].weight and n not in left_out}

    def _beyond_panel(self, label: int) -> list[str]:
        names = self._devices([self.published[label], self._waiting[label]])
        return sorted(names, key=self._rank)[PANEL:] if len(names) > PANEL else []

    def _is_change(self, before: Entry | None, after: Entry, least_shift: float) -> bool:
        if before is None or not after.weight:
            return before is not None or after.weight > 0
        shift = (after.mean.astype(np.float32) - before.mean) @ self._whitener
        return float(shift @ shift) > least_shift

    def _rank(self, name: str) -> int:
        return derive_seed(self._seed, "panel", name)

    @staticmethod
    def _devices(panels: Iterable[Panel]) -> set[str]:
        return set().union(*panels)
