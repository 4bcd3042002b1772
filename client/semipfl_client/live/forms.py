"""Gives each sample of a stream a line of its own, so that the stream can be cut at any line.

In JSON one line may hold many samples, and in a board's printout one sample may take many lines.
Both become JSON lines. A table passes as it is.
"""

import json
import re
from collections import Counter
from collections.abc import Callable
from typing import Any

from semipfl.core.task import TaskSpec
from semipfl.io.records import Record, samples_in
from semipfl.io.vendors.serial_text import is_keyed, named_values
from semipfl.preprocessing.options import ReadOptions
from semipfl_client.live.phone import PhoneRows, PushOrder, is_exported_sample, is_push

TELLING_LINES = 12
MOST_EARLY_LINES = 200
_LONGEST_REMARK = 1000


def json_value(line: str) -> Any:
    """The object, or the list of objects, that a line holds. None if it holds neither."""
    text = line.strip().rstrip(",")
    if not re.match(r"\[?\s*\{", text):
        return None
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


def ends_in_json(lines: list[str]) -> bool:
    """One short line is not enough: it may be a remark above a table."""
    found = [line for line in lines[-3:] if json_value(line)]
    return len(found) > 1 or len("".join(found)) > _LONGEST_REMARK


def are_keyed(lines: list[str]) -> bool:
    """Whether they are of the form "ax:0.1 ay:0.2"."""
    numbered = [line for line in lines if re.search(r"\d", line)]
    return sum(map(is_keyed, numbered)) > 0.7 * len(numbered)


class SampleLines:
    def __init__(
        self, source: str, options: ReadOptions, task: TaskSpec, warn: Callable[[str], None]
    ) -> None:
        self._source = source
        self._warn = warn
        self._early: list[str] = []
        self._convert: Callable[[list[str], bool], list[Record]] | None = None
        self._is_table = False
        self._names: set[str] = set()
        self._unfinished: Record = {}
        self._order = PushOrder()
        self._phone = PhoneRows(source, options, task, warn)

    def feed(self, lines: list[str], *, patient: bool, final: bool) -> list[str]:
        """`patient` holds the first lines back until there are enough to tell their form."""
        if not self._is_table and self._convert is None:
            lines = self._early = self._early + lines
            if not self._tell_form(lines, patient=patient, final=final):
                return []
            self._early = []
        if self._convert is None:
            return lines
        return [json.dumps(record) + "\n" for record in self._convert(lines, final)]

    def _tell_form(self, lines: list[str], *, patient: bool, final: bool) -> bool:
        """False while they could still be the title of a table."""
        forced = final or len(lines) > MOST_EARLY_LINES
        lines = [line for line in lines[:MOST_EARLY_LINES] if re.search(r"\d", line)]
        if 2 * sum(map(bool, map(json_value, lines))) > len(lines):
            if forced or not patient or ends_in_json(lines):
                self._convert = self._from_json
        elif are_keyed(lines):
            counts = Counter(name for line in lines for name in named_values(line))
            recurring = {name for name in counts if counts[name] > 1}
            if forced or (len(lines) >= TELLING_LINES and 2 * len(recurring) > len(counts)):
                self._names = recurring or set(counts)
                self._convert = self._from_keyed
        else:
            self._is_table = forced or not patient or len(lines) >= TELLING_LINES
        return self._is_table or self._convert is not None

    def _from_json(self, lines: list[str], final: bool) -> list[Record]:
        items = []
        for line in lines:
            if value := json_value(line):
                items += value if isinstance(value, list) else [value]
            elif line.strip(" \t\n[],"):
                self._warn(f"{self._source}: skipped lines that are not JSON")
        phone = self._order.samples(list(filter(is_push, items)), final=final)
        phone += filter(is_exported_sample, items)
        others = [item for item in items if not is_push(item) and not is_exported_sample(item)]
        plain = [sample for item in others for sample in samples_in(item)]
        return self._phone.rows(phone, final=final) + plain

    def _from_keyed(self, lines: list[str], final: bool) -> list[Record]:
        """A sample ends when it is complete, or else when a name comes again."""
        records = []
        for line in lines:
            values = named_values(line)
            if not values.keys() & self._names:
                if line.strip():
                    self._warn(f"{self._source}: skipped lines with no sample in them")
                continue
            if values.keys() & self._unfinished.keys():
                records.append(self._unfinished)
                self._unfinished = {}
            self._unfinished |= values
        if self._unfinished and (final or self._unfinished.keys() >= self._names):
            records.append(self._unfinished)
            self._unfinished = {}
        return records
