"""What the report's page and the device's page both need to draw a day."""

from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import datetime, tzinfo

from semipfl.preprocessing.quality import STATUSES
from semipfl_client.history.days import Day
from semipfl_client.history.timeline import Bout

_HUES = 10  # as many as activities.css has
_STEP_MS = 900_000  # every zone is a whole number of these from UTC


class Colours:
    """CSS classes of activities.css. A class keeps its colour as long as the task keeps it."""

    def __init__(self, classes: Iterable[str]) -> None:
        self._numbers = {name: number for number, name in enumerate(classes)}

    def of(self, activity: str) -> str:
        if activity in STATUSES and activity not in self._numbers:
            return activity
        return f"hue{self._numbers.setdefault(activity, len(self._numbers)) % _HUES}"


def hour_marks(day: Day, zone: tzinfo | None) -> list[tuple[int, int]]:
    """The moment and the number of each full hour on the wearer's clock."""
    moments = range(day.start, day.end, _STEP_MS)
    clocks = ((moment, datetime.fromtimestamp(moment / 1000, zone)) for moment in moments)
    return [(moment, clock.hour) for moment, clock in clocks if not clock.minute]


def coarse(bouts: Sequence[Bout], step: int) -> list[Bout]:
    """For the eye: each `step` milliseconds show their main activity, over their bouts' extent."""
    shares: dict[int, Counter[tuple[str, bool]]] = {}
    extents: dict[int, tuple[int, int]] = {}
    for bout in bouts:
        for cell in range(bout.start // step, (bout.end - 1) // step + 1):
            start = max(bout.start, cell * step)
            end = min(bout.end, (cell + 1) * step)
            shares.setdefault(cell, Counter())[bout.activity, bout.corrected] += end - start
            extents[cell] = (extents.get(cell, (start, end))[0], end)
    result: list[Bout] = []
    for cell, (start, end) in extents.items():
        activity, corrected = shares[cell].most_common(1)[0][0]
        bout = Bout(start, end, activity, "", corrected)
        if result and result[-1][2:] == bout[2:] and start - result[-1].end < step:
            bout = bout.between(result.pop().start, end)
        result.append(bout)
    return result


def step_for(day: Day) -> int:
    """A minute, or less where the day has only a few minutes of samples."""
    return min(60_000, max(1000, int(sum(day.seconds.values())) // 60 * 1000))
