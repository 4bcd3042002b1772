"""Local times as Unix time."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

_HOUR = 3600.0
_JUMP_SECONDS = 600.0
_LATEST = 2.5e11  # within the year 9999


def stated_zone(text: str) -> tzinfo | None:
    """An offset as devices write it: +02:00, GMT -05, -05:00:00 or UTC."""
    found = re.fullmatch(
        r"(?:(?:gmt|utc) ?)?(?:([-+]?)([01]?\d)(?::?([0-5]\d))?(?::00)?)?", text.strip().lower()
    )
    if not found or not found[0]:
        return None
    offset = timedelta(hours=int(found[2] or 0), minutes=int(found[3] or 0))
    return timezone(-offset if found[1] == "-" else offset)


def zone_named(name: str) -> tzinfo:
    """What --timezone takes: a name from the IANA database, or an offset. Else a ValueError."""
    try:
        return stated_zone(name) or ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError("no such zone; try Europe/Paris, America/New_York or +02:00") from None


def _offsets(zone: tzinfo, local: float) -> list[float]:
    """Seconds ahead of UTC, the first and the second time that the wall clock shows `local`."""
    moment = datetime(1970, 1, 1, tzinfo=zone) + timedelta(seconds=min(max(local, 0), _LATEST))
    return [(moment.replace(fold=f).utcoffset() or timedelta()).total_seconds() for f in (0, 1)]


class WallClock:
    """Converts one file's local times, in the order of its rows. With no zone they are UTC.

    The offset changes only where the clock jumps. So a logger that follows daylight saving and
    one that does not both give unbroken time. `fixed` is for a device that never follows it.
    """

    def __init__(self, zone: tzinfo | None, *, fixed: bool = False) -> None:
        self._zone = zone
        self._fixed = fixed
        self._offset = 0.0
        self._last = np.nan
        self.set_back: list[float] = []  # with no zone: local times at which an hour was repeated

    def unix(self, local: np.ndarray) -> np.ndarray:
        """The next rows' times. NaN stays NaN."""
        rows = np.flatnonzero(np.isfinite(local))
        known = np.concatenate([[self._last], local[rows]])
        jumps = np.flatnonzero(~(np.abs(np.diff(known)) < _JUMP_SECONDS))
        offsets = [self._offset]
        for jump in jumps:
            self._offset = self._offset_after(known[jump], known[jump + 1])
            offsets.append(self._offset)
        self._last = known[-1]
        times = local.copy()
        times[rows] -= np.repeat(offsets, np.diff([0, *jumps, len(rows)]))
        return times

    def label_times(self, local: np.ndarray) -> np.ndarray:
        """Times in any order. One in a repeated hour is taken for the first."""
        zone = self._zone
        if zone is None:
            return local + _HOUR * np.searchsorted(self.set_back, local)
        return local - np.reshape([_offsets(zone, time)[0] for time in local.flat], local.shape)

    def _offset_after(self, before: float, after: float) -> float:
        if np.isnan(before):
            return _offsets(self._zone, after)[0] if self._zone else 0.0
        if self._fixed:
            return self._offset
        if self._zone:
            last = before - self._offset
            return min(_offsets(self._zone, after), key=lambda offset: abs(after - offset - last))
        hour = round(before / _HOUR)
        on_the_hour = abs(before - hour * _HOUR) < 5 and hour % 24 <= 4
        if on_the_hour and 0 < after + _HOUR - before < 5:
            self.set_back.append(hour * _HOUR)
            return self._offset - _HOUR
        return self._offset
