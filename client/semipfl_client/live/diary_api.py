"""The routes behind the page's timelines and its list of answers."""

from datetime import timedelta
from typing import Any

from semipfl.core.errors import DataError
from semipfl.preprocessing.zones import zone_named
from semipfl_client.data.archive import Archive
from semipfl_client.data.label_book import LabelBook, LabelInterval
from semipfl_client.history.days import Day, Diary
from semipfl_client.history.drawing import Colours, coarse, hour_marks, step_for
from semipfl_client.history.report import in_order
from semipfl_client.history.zones import client_zone
from semipfl_client.live.monitor import Monitor
from semipfl_client.store import LocalStore

_EARLIER_DAYS = 7
_LATEST_LABELS = 10

Json = dict[str, Any]


class DiaryApi:
    def __init__(self, monitor: Monitor, store: LocalStore) -> None:
        self._monitor = monitor
        self._store = store
        self._book = LabelBook(store.folder)
        self._earlier: tuple[object, list[Json]] = (None, [])  # with what they were made from

    def days(self, zone: str | None) -> Json:
        """Today and the week before it. `zone` counts unless the client has a --timezone."""
        try:
            zone_named(zone or "UTC")
        except ValueError as error:
            raise DataError(f"zone: {error}") from None
        unwritten = self._monitor.history.unwritten()
        diary = Diary.of(self._store, client_zone(self._store) or zone, unwritten)
        today = diary.today()
        made_from = (diary.zone_name, today, diary.fingerprint())
        known, earlier = self._earlier
        if known != made_from:
            dates = (today - timedelta(days=back + 1) for back in range(_EARLIER_DAYS))
            earlier = [_as_json(day, diary) for day in diary.on(dates)]
            self._earlier = (made_from, earlier)
        days = [*(_as_json(day, diary) for day in diary.on([today])), *earlier]
        colours = Colours(self._monitor.task.classes)
        names = in_order({name for day in days for name, _ in day["seconds"]})
        return {
            "zone": diary.zone_name,
            "days": days,
            "colours": [(name, colours.of(name)) for name in names],
        }

    def labels(self) -> Json:
        """The latest first. `start` and `end` are Unix time, or null where that is not known."""
        segments = Archive(self._store.folder, self._monitor.task).segments()

        def described(interval: LabelInterval) -> Json:
            clocks = (own.date - own.start for own in segments if own.touches(interval))
            clock = next(clocks, None) if interval.place else 0.0
            return {
                "id": interval.id,
                "label": interval.activity,
                "start": None if clock is None else clock + interval.start,
                "end": None if clock is None else clock + interval.end,
            }

        return {"labels": list(map(described, self._book.intervals()[: -_LATEST_LABELS - 1 : -1]))}

    def undo(self, label_id: str) -> Json:
        return {"label": self._book.undo(label_id).activity}


def _as_json(day: Day, diary: Diary) -> Json:
    bouts = coarse(day.bouts, step_for(day))
    return {
        "date": day.date.isoformat(),
        "start": day.start / 1000,
        "end": day.end / 1000,
        "hours": [(moment / 1000, hour) for moment, hour in hour_marks(day, diary.zone)],
        "worn_seconds": day.worn_seconds,
        "seconds": [(name, day.seconds[name]) for name in in_order(day.seconds)],
        "bouts": [(own.start / 1000, own.end / 1000, own.activity, own.corrected) for own in bouts],
    }
