"""What readers hand to the common path: signals as they were sampled, and notes on them."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from semipfl.core.errors import DataError
from semipfl.core.recording import UNLABELLED
from semipfl.preprocessing import limits
from semipfl.preprocessing.grouping import grouped
from semipfl.preprocessing.names import column_name, listing, matches, name_key, standard_name, tidy
from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.paging import Scratch, allocate, pieces, with_columns

_NO_LABEL = {"", "nan", "null", "na", "n/a", "#n/a", "<na>", "unlabelled", "unlabeled"}

Progress = Callable[[str, float], None]  # takes a file's name and the share of it that was read


@dataclass
class Stream:
    """Channels that were sampled together. Later steps change and free its arrays in place."""

    channels: list[str]
    units: list[str]
    values: np.ndarray  # float32, (time, channel); NaN where a value is missing
    times: np.ndarray | None = None  # float64 seconds; None when sampled evenly
    rate: float = 0.0  # given when sampled evenly, measured otherwise
    start: float = 0.0  # when sampled evenly
    labels: np.ndarray | None = None  # int16 codes from Reading.label_code

    def keep_columns(self, columns: list[int]) -> None:
        self.channels = [self.channels[column] for column in columns]
        self.units = [self.units[column] for column in columns]
        self.values = with_columns(self.values, columns)

    def shift(self, seconds: float) -> None:
        self.start += seconds
        if self.times is not None:
            for first, stop in pieces(0, len(self.times)):
                self.times[first:stop] += seconds


class StreamBuilder:
    """Grows a stream's arrays by reallocation, which unlike joining blocks needs no second copy."""

    def __init__(self, scratch: Scratch | None = None) -> None:
        self._scratch = scratch
        self._arrays: dict[str, np.ndarray] = {}

    def __len__(self) -> int:
        return len(self._arrays.get("values", ()))

    def add(self, values: np.ndarray, times: np.ndarray | None, labels: np.ndarray | None) -> None:
        for name, block, dtype in (
            ("values", values, np.float32),
            ("times", times, np.float64),
            ("labels", labels, np.int16),
        ):
            if block is not None:
                if name not in self._arrays:
                    self._arrays[name] = allocate(self._scratch, (0, *block.shape[1:]), dtype)
                array = self._arrays[name]
                held = len(array)
                array.resize((held + len(block), *block.shape[1:]), refcheck=False)
                array[held:] = block

    def finish(self, channels: list[str], units: list[str]) -> Stream:
        take = self._arrays.pop
        return Stream(
            channels, units, take("values"), take("times", None), labels=take("labels", None)
        )


@dataclass(frozen=True)
class Interval:
    """A label from `start` up to but not including `end`, on the session's clock."""

    start: float
    end: float
    code: int


@dataclass
class Session:
    """One subject's streams on one clock."""

    subject: str
    source: str
    streams: list[Stream]
    intervals: list[Interval] = field(default_factory=list)
    rate: float | None = None  # the rate to deliver when the user names none
    origin: float | None = None  # the time of the file's first sample, if not the session's
    time_unit: str = "s"  # what the file's own times count
    stray: bool = False  # it has none of the wanted channels, nor does it look meant to
    epoch: float = 0.0  # the Unix time at which a clock that tells no date was zero
    # Turns the local times of a label file into Unix time, as was done with the recording's.
    from_local: Callable[[np.ndarray], np.ndarray] | None = None

    def span(self) -> tuple[float, float]:
        """The earliest and the latest time of any sample."""
        ends = []
        for stream in self.streams:
            if stream.times is None:
                ends += [stream.start, stream.start + len(stream.values) / stream.rate]
            else:
                for first, stop in pieces(0, len(stream.times)):
                    times = stream.times[first:stop]
                    ends += [float(times.min()), float(times.max())]
        return min(ends, default=0.0), max(ends, default=0.0)


class Reading:
    """The state of one read: what is wanted, the labels met so far, and what to tell the user."""

    def __init__(
        self,
        options: ReadOptions,
        *,
        needed: Callable[[str], bool] | None = None,
        ignore_labels: bool = False,
        scratch: Scratch | None = None,
        progress: Progress | None = None,
    ) -> None:
        self.scratch = scratch  # where samples go, if they may not all fit in memory
        self.progress: Progress = progress or (lambda source, share: None)
        self.time_units: dict[str, set[str]] = {}  # by heading, what other files' times count
        self.empty_channels: set[tuple[str, str]] = set()  # (file, channel)
        self.options = options
        self.ignore_labels = ignore_labels
        self.public_set = ""
        self.label_names: list[str] = []
        self.subjects_seen: dict[str, None] = {}
        self.channels_seen: dict[str, None] = {}
        self._needed = needed
        self._codes: dict[str, int] = {}
        self._no_label = _NO_LABEL | set(map(name_key, options.unlabelled))
        self._renames = {
            column_name(old): column_name(new)
            for old, new in options.rename
            if column_name(old) != column_name(new)
        }
        if chained := self._renames.keys() & self._renames.values():
            raise DataError(f"--rename has {listing(sorted(chained))} on both sides of '='")
        self._subject_spellings: dict[str, str] = {}
        self._notes: dict[str, None] = {}
        self._counts: Counter[tuple[str, str]] = Counter()
        self._first_lines: dict[tuple[str, str], int] = {}

    def wants_subject(self, subject: str) -> bool:
        self.subjects_seen[subject] = None
        if len(self.subjects_seen) > limits.SUBJECTS:
            raise DataError(f"more than {limits.SUBJECTS:,} subjects; is that the right column?")
        patterns = self.options.subjects
        return not patterns or any(matches(pattern, subject) for pattern in patterns)

    def renamed(self, channel: str) -> str:
        """Applies --rename, which may name a whole triad. Safe to apply twice."""
        stem, _, axis = channel.rpartition("_")
        if channel not in self._renames and axis in ("x", "y", "z") and stem in self._renames:
            return f"{self._renames[stem]}_{axis}"
        return self._renames.get(channel, channel)

    def subject_spelling(self, subject: str) -> str:
        """The first spelling met of a name that may come in several."""
        return self._subject_spellings.setdefault(name_key(subject), subject)

    @property
    def selects_channels(self) -> bool:
        return bool(self.options.channels or self._needed)

    def wants_channel(self, channel: str) -> bool:
        self.channels_seen[self.renamed(channel)] = None
        return self.would_want(channel)

    def would_want(self, channel: str) -> bool:
        """Unlike `wants_channel`, this does not take the channel to exist."""
        name = self.renamed(channel)
        patterns = self.options.channels
        if patterns and not any(selects_channel(pattern, name) for pattern in patterns):
            return False
        return self._needed is None or self._needed(name)

    def asks_for(self, channel: str) -> bool:
        """For a channel that is read only if --channels or the task names it."""
        return self.selects_channels and self.wants_channel(channel)

    def wants_any(self, channels: Sequence[str]) -> bool:
        return sum(map(self.wants_channel, channels)) > 0

    def label_code(self, label: str) -> int:
        """A label's index in `label_names`, where it is added if new; UNLABELLED for a blank."""
        name = re.sub(r"^(-?\d+)[.,]0+$", r"\1", tidy(label))
        key = name_key(name)
        if self.ignore_labels or key in self._no_label:
            return UNLABELLED
        if key not in self._codes:
            if len(self._codes) >= limits.CLASSES:
                raise DataError(f"more than {limits.CLASSES} labels; is that the right column?")
            self._codes[key] = len(self.label_names)
            self.label_names.append(name)
        elif name.islower() and not self.label_names[self._codes[key]].islower():
            self.label_names[self._codes[key]] = name
        return self._codes[key]

    def note(self, text: str) -> None:
        self._notes[text] = None

    def count(self, source: str, what: str, number: int = 1, line: int | None = None) -> None:
        """Add `number` to the count of a warning about a file, remembering its first line."""
        if number:
            self._counts[source, what] += int(number)
            if line is not None:
                self._first_lines.setdefault((source, what), line)

    def warnings(self) -> tuple[str, ...]:
        counted = []
        for (source, what), number in self._counts.items():
            line = self._first_lines.get((source, what))
            counted.append(f"{source}: {what}: {number}" + (f" (from line {line})" if line else ""))
        return grouped([*self._notes, *counted])


def selects_channel(pattern: str, channel: str) -> bool:
    standard = standard_name(channel)
    return (
        matches(pattern, channel)
        or matches(pattern, standard)
        or standard_name(pattern) == standard
    )


def axes(sensor: str) -> list[str]:
    return [f"{sensor}_{axis}" for axis in "xyz"]


def coded(cells: np.ndarray, code_at: Callable[[int], int]) -> np.ndarray:
    """A code for each cell, asking `code_at(row)` only where a run of equal cells begins."""
    firsts = np.flatnonzero(np.concatenate([[True], cells[1:] != cells[:-1]])[: len(cells)])
    codes = np.array([code_at(row) for row in firsts.tolist()], dtype=np.int32)
    return np.repeat(codes, np.diff(firsts, append=len(cells)))
