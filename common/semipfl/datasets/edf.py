"""EDF recordings, with Sleep-EDF's hypnograms or their own annotations as labels."""

import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from semipfl.core.errors import DataError, SemiPFLError, require_extra
from semipfl.io.files import Entry
from semipfl.preprocessing.names import column_name, tidy
from semipfl.preprocessing.streams import Interval, Reading, Session, Stream
from semipfl.preprocessing.units import unit_name

FILE = re.compile(r".*\.edf")
_NIGHT = re.compile(r"(s[ct]\d{3})\d")  # a person, then which of their nights
_STAGES = {"W": "W", "1": "N1", "2": "N2", "3": "N3", "4": "N3", "R": "REM", "?": ""}
_LABELS = {f"Sleep stage {key}": name for key, name in _STAGES.items()} | {"Movement time": ""}


def read(entries: list[Entry], reading: Reading) -> Iterator[Session]:
    require_extra("datasets", "Reading EDF", "edfio")
    files = [entry for entry in entries if FILE.fullmatch(entry.name)]
    hypnograms = [entry for entry in files if "hypnogram" in entry.name]
    for entry in files:
        if entry in hypnograms:
            continue
        if (night := _NIGHT.match(entry.name)) and not reading.wants_subject(night[1].upper()):
            continue
        try:
            with warnings.catch_warnings(record=True) as remarks:
                warnings.simplefilter("always")
                session = _session(entry, hypnograms, reading)
        except SemiPFLError:
            raise
        except Exception as error:  # edfio raises many kinds for a damaged file
            raise DataError(f"{entry.shown} or its hypnogram is no valid EDF: {error}") from None
        for remark in remarks:
            reading.note(f"{entry.shown}: {remark.message}")
        if reading.wants_subject(session.subject):
            yield session


def _open(entry: Entry) -> Any:
    import edfio

    return edfio.read_edf(entry.read())


def _session(entry: Entry, hypnograms: list[Entry], reading: Reading) -> Session:
    edf = _open(entry)
    if not edf.is_continuous:
        raise DataError(f"{entry.shown} is an interrupted recording (EDF+D), which is not read")
    if night := _NIGHT.match(entry.name):
        paired = [other for other in hypnograms if other.name.startswith(night[0])]
    else:  # a renamed file still starts when its hypnogram does
        paired = [other for other in hypnograms if _start(_open(other)) == _start(edf)]
        night = _NIGHT.match(paired[0].name) if paired else None
    annotations = _open(paired[0]).annotations if paired else edf.annotations
    intervals = [
        Interval(a.onset, a.onset + a.duration, reading.label_code(_LABELS.get(a.text, a.text)))
        for a in annotations
        if a.duration
    ]
    if not intervals:
        reading.note(f"{entry.shown}: no hypnogram or annotation labels it")
    streams = []
    for signal in edf.signals:
        name = column_name(signal.label)
        if "marker" in name:
            reading.note(f"skipped the channel {name}, which is no signal")
        elif reading.wants_channel(name):
            values = np.array(signal.data[:, None], dtype=np.float32)
            unit = unit_name(tidy(signal.physical_dimension))
            if not 1e-6 < signal.sampling_frequency < 1e6:
                raise DataError(f"{entry.shown}: {name} has an impossible rate")
            streams.append(Stream([name], [unit], values, rate=signal.sampling_frequency))
    subject = night[1].upper() if night else tidy(entry.path.stem)
    return Session(subject, entry.shown, streams, intervals)


def _start(edf: Any) -> tuple[Any, Any]:
    try:
        return edf.startdate, edf.starttime
    except ValueError:  # the date was anonymised
        return None, edf.starttime
