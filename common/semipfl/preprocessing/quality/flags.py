"""A window's status, and the reasons for which it can be flagged."""

from collections.abc import Mapping
from enum import IntEnum

import numpy as np

OK = "ok"
NOT_WORN = "not_worn"
BAD_SIGNAL = "bad_signal"
UNKNOWN = "unknown"  # a model's verdict on a sound signal
STATUSES = (OK, NOT_WORN, BAD_SIGNAL, UNKNOWN)


class Flag(IntEnum):
    """Why a window is unusable. The numbers are stored in the feature cache."""

    NONE = 0
    LYING_STILL = 1
    ALL_ZERO = 2
    FROZEN = 3
    STUCK_CHANNEL = 4
    DEAD_GYROSCOPE = 5
    NOISE = 6

    @property
    def status(self) -> str:
        return {Flag.NONE: OK, Flag.LYING_STILL: NOT_WORN}.get(self, BAD_SIGNAL)

    @property
    def reason(self) -> str:
        return "" if self is Flag.NONE else self.name.lower()


def count_flags(flags: np.ndarray) -> dict[str, int]:
    """The number of windows for each reason that occurs."""
    counts = np.bincount(flags, minlength=len(Flag)).tolist()
    return {flag.reason: counts[flag] for flag in Flag if flag and counts[flag]}


def describe_flags(counts: Mapping[str, int], windows: int) -> str:
    """Such as '30 of 90 windows (33%) are flagged: 30 not_worn (lying still)'."""
    flagged = sum(counts.values())
    parts = [
        f"{count:,} {Flag[reason.upper()].status} ({reason.replace('_', ' ')})"
        for reason, count in counts.items()
    ]
    share = f"{flagged / windows:.0%}" if flagged >= 0.01 * windows > 0 else "under 1%"
    return f"{flagged:,} of {windows:,} windows ({share}) are flagged: {', '.join(parts)}"
