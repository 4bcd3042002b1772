"""A report as one HTML page, with no script and nothing to fetch."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, timedelta, tzinfo
from html import escape
from importlib.resources import files

from semipfl_client.history.days import Day, Diary
from semipfl_client.history.drawing import Colours, coarse, hour_marks, step_for
from semipfl_client.history.report import in_order

_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<title>{title}</title>
<link rel="icon" href="data:,">
<style>{style}</style>
<main>
<h1>{title}</h1>
<p class="note">Times are in {zone}. A timeline shows the main activity of each minute, and is blank
where there were no samples. A line under it marks what the wearer said; the rest is predicted.</p>
"""


def report_page(diary: Diary, subject: str, classes: Sequence[str]) -> Iterator[str]:
    """The page's text, a day at a time."""
    style = (files(__package__) / "activities.css").read_text()
    title = escape(f"Activities of {subject}")
    yield _HEAD.format(title=title, style=style, zone=escape(diary.zone_name))
    colours = Colours(classes)
    undated = Counter(diary.undated())
    last = None
    for day in diary.days():
        if last is not None and (between := (day.date - last) // timedelta(days=1) - 1):
            yield f'<p class="note">No samples for {between} day{"s" * (between > 1)}.</p>\n'
        last = day.date
        undated.update(day.overflow)
        hours = (day.end - day.start) / 3_600_000
        note = f"Worn for {_duration(day.worn_seconds)}" + f" · a day of {hours:g} hours" * (
            hours != 24
        )
        body = _timeline(day, diary.zone, colours) + _totals(day.seconds, colours)
        yield _card(f"{day.date:%A} {day.date}", note, body)
    if undated:
        yield _card("Undated", "Samples that have no date", _totals(undated, colours))
    elif last is None:
        yield "<p>There are no samples yet.</p>\n"
    yield "</main>\n</html>\n"


def _card(heading: str, note: str, body: str) -> str:
    header = f'<header><h2>{heading}</h2><span class="note">{note}</span></header>'
    return f'<section class="card">{header}\n{body}</section>\n'


def _timeline(day: Day, zone: tzinfo | None, colours: Colours) -> str:
    length = day.end - day.start
    shapes = []
    for bout in coarse(day.bouts, step_for(day)):
        width = math.ceil((bout.end - bout.start) / 1000)
        place = f'x="{(bout.start - day.start) // 1000}" width="{width}"'
        start, end = (datetime.fromtimestamp(moment / 1000, zone) for moment in bout[:2])
        hint = f"<title>{start:%H:%M} to {end:%H:%M}: {escape(bout.activity)}</title>"
        shapes.append(
            f'<rect class="{colours.of(bout.activity)}" {place} height="10">{hint}</rect>'
        )
        if bout.corrected:
            shapes.append(f'<rect class="corrected" {place} y="9" height="1"/>')
    hours = (
        f'<text x="{(moment - day.start) / length:.2%}" y="11">{hour:02}</text>'
        for moment, hour in hour_marks(day, zone)
        if hour % 3 == 0
    )
    return (
        f'<svg class="timeline" role="img" aria-label="Timeline of {day.date}" '
        f'viewBox="0 0 {length // 1000} 10" preserveAspectRatio="none">{"".join(shapes)}</svg>\n'
        f'<svg class="hours" aria-hidden="true">{"".join(hours)}</svg>\n'
    )


def _totals(seconds: Mapping[str, float], colours: Colours) -> str:
    items = (
        f'<li class="key {colours.of(name)}">{escape(name)} '
        f'<span class="note">{_duration(seconds[name])}</span></li>'
        for name in in_order(seconds)
    )
    return f'<ul class="totals">{"".join(items)}</ul>'


def _duration(seconds: float) -> str:
    hours, minutes = divmod(round(seconds / 60), 60)
    if seconds < 59.5:
        return f"{seconds:.0f} s"
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"
