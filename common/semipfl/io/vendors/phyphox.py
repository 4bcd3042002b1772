"""phyphox counts from the start of the experiment, and dates that in meta/time.csv."""

import re

from semipfl.io.files import Entry
from semipfl.io.tables.cells import number
from semipfl.io.tables.text import first_lines
from semipfl.io.tables.times import UNIX_TIMES
from semipfl.preprocessing.streams import Reading

_START = re.compile(r"\W*START\W+(\d+(?:[.,]\d+)?(?:E-?\d+)?)\W+(\d+[.,]\d+(?:E\d+)?)")


def epoch(events: Entry, reading: Reading) -> float:
    """The Unix time at which the experiment's clock was zero, or zero if it is not given."""
    starts = [
        number(found[2].replace(",", "."), ".") - number(found[1].replace(",", "."), ".")
        for line in first_lines(events, reading.options.encoding, 1000)
        if (found := _START.match(line[:200]))
    ]
    if len(starts) > 1:
        reading.note(f"{events.shown}: dates after its first pause are early by the time paused")
    return starts[0] if starts and UNIX_TIMES[0] < starts[0] < UNIX_TIMES[1] else 0.0
