"""Which channels are the axes of one sensor, and what another way of wearing it does to them."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher

import numpy as np

_DERIVED = 3  # for each triad: its length, and its parts along and across gravity
_NEIGHBOURS = 5
_MOST_PAIRS = 150

Axes = tuple[int, int, int]


@dataclass(frozen=True)
class Triad:
    """The x, y and z channels of one sensor."""

    axes: Axes
    gravity: Axes  # the accelerometer beside it, whose mean says which way is down
    spins: bool  # a rate of turn, which changes sign in a mirror


class ChannelLayout:
    """The signals that features describe: the channels, then three derived from each triad."""

    def __init__(self, channels: Sequence[str]) -> None:
        self.triads = _find_triads(channels)
        self.channels = len(channels)
        self.signals = self.channels + _DERIVED * len(self.triads)
        self.pairs = np.array(self._pairs(), dtype=np.int64).reshape(-1, 2)

    def poses(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each of the 48 swaps and reversals of axes, the source and sign of every signal.

        A pose is a signed permutation matrix R. It takes a vector v to R v, and a rate of turn,
        which is a pseudovector, to det(R) R v. The first pose changes nothing, and is the only one
        where there is no triad.
        """
        orders = itertools.permutations(range(3))
        every = itertools.product(orders, itertools.product((1, -1), repeat=3))
        for order, flips in itertools.islice(every, None if self.triads else 1):
            handedness = round(np.linalg.det(np.eye(3)[list(order)] * flips))
            sources = np.arange(self.signals)
            signs = np.ones(self.signals, np.float32)
            for index, triad in enumerate(self.triads):
                axes = list(triad.axes)
                sources[axes] = np.array(axes)[list(order)]
                signs[axes] = np.array(flips) * (handedness if triad.spins else 1)
                if triad.spins and triad.gravity != triad.axes:
                    signs[self.channels + _DERIVED * index + 1] = handedness
            yield sources, signs

    def _pairs(self) -> list[tuple[int, int]]:
        """The signals that are compared. Every pose maps this set to itself."""
        blocks: list[list[tuple[int, int]]] = []
        for gravity in dict.fromkeys(triad.gravity for triad in self.triads):
            members = [i for i, triad in enumerate(self.triads) if triad.gravity == gravity]
            axes = sorted(axis for i in members for axis in self.triads[i].axes)
            blocks.append(list(itertools.combinations(axes, 2)))
            derived = [self.channels + _DERIVED * i + part for i in members for part in (1, 2)]
            blocks.append(list(itertools.combinations(derived, 2)))
        in_triads = {axis for triad in self.triads for axis in triad.axes}
        single = [channel for channel in range(self.channels) if channel not in in_triads]
        for gap in range(1, _NEIGHBOURS + 1):
            blocks.append(list(zip(single, single[gap:], strict=False)))
        pairs: list[tuple[int, int]] = []
        for block in blocks:
            if len(pairs) + len(block) <= _MOST_PAIRS:
                pairs += block
        return pairs


def _find_triads(channels: Sequence[str]) -> list[Triad]:
    """Channels whose names differ only in a last letter x, y and z."""
    position = {name.lower(): index for index, name in enumerate(channels)}
    found = {
        stem: (position[stem + "x"], position[stem + "y"], position[stem + "z"])
        for stem in (name[:-1] for name in position if name.endswith("x"))
        if stem + "y" in position and stem + "z" in position
    }
    spinning = [stem for stem in found if "gyr" in stem]
    straight = [stem for stem in found if stem not in spinning]
    anchors = [stem for stem in straight if "acc" in stem and "lin" not in stem] or straight

    def anchor(stem: str) -> str:
        # The names of two sensors in one place differ only in the word for the sensor.
        return max(anchors or [stem], key=lambda other: SequenceMatcher(None, stem, other).ratio())

    return [Triad(axes, found[anchor(stem)], stem in spinning) for stem, axes in found.items()]
