"""Turns a folder's thousands of warnings into one for each kind."""

import re
from collections.abc import Iterable

_SHOWN_APART = 3
_ABOUT_A_FILE = re.compile(r"(skipped: )?(?P<file>.+?)(?:, line \d+)?: (?P<what>.+)", re.DOTALL)
_COUNT = re.compile(r"(?P<what>.+): (?P<count>\d+)(?: \(from line \d+\))?", re.DOTALL)


def grouped(warnings: Iterable[str]) -> tuple[str, ...]:
    """Warnings of the form "FILE: what", joined where over three differ only in file or figures."""
    kinds: dict[str, list[str]] = {}
    for warning in warnings:
        found = _ABOUT_A_FILE.fullmatch(warning)
        what = found["what"].replace(found["file"], "") if found else ""
        kind = re.sub(r" \(.*\)|\S*/\S*[.]\w+|\d+(?:\.\d+)?", "", what) if found else warning
        kinds.setdefault(kind, []).append(warning)
    return tuple(line for alike in kinds.values() for line in _joined(alike))


def _joined(alike: list[str]) -> list[str]:
    found = [parts for warning in alike if (parts := _ABOUT_A_FILE.fullmatch(warning))]
    if len(found) <= _SHOWN_APART:
        return alike
    counts = [count for parts in found if (count := _COUNT.fullmatch(parts["what"]))]
    if len(counts) < len(found):
        return [f"{alike[0]} (likewise {found[1]['file']} and {len(found) - 2:,} more)"]
    numbers = [int(count["count"]) for count in counts]
    worst = found[numbers.index(max(numbers))]["file"]
    return [f"{worst} and {len(found) - 1:,} more: {counts[0]['what']}: {sum(numbers)}"]
