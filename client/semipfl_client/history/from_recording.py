"""Classifies what the live recording has and the history lacks.

Those are samples from before the first model, from an earlier release, or from just before a crash.
"""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from semipfl.core.errors import DataError
from semipfl.core.model import Tracker
from semipfl.methods.classification import Verdicts, track
from semipfl.preprocessing.missing_sensors import in_channels
from semipfl.preprocessing.quality import flag_windows
from semipfl.preprocessing.windows import cut_windows
from semipfl_client.data.archive import Archive, Segment
from semipfl_client.device_model import DeviceModel
from semipfl_client.history.bout_files import BoutFiles
from semipfl_client.history.classifying import as_records
from semipfl_client.history.record import Origin, is_date
from semipfl_client.history.timeline import milliseconds

log = logging.getLogger(__name__)

_STEADY_CLOCK_SECONDS = 0.002


def enter_segments(
    files: BoutFiles, archive: Archive, segments: Sequence[Segment], model: DeviceModel
) -> Iterator[Segment]:
    """Yields each segment once it is in the history, or has proved unusable."""
    by_arrival = _dated_by_arrival(archive.segments())
    stream = ""
    tracker = model.classifier.tracker()
    for segment in segments:
        clock = milliseconds(segment.date - segment.start) if is_date(segment.date) else None
        arrival = segment.stream in by_arrival if segment.dated is None else not segment.dated
        origin = Origin(stream=segment.stream, clock=clock, arrival=arrival)
        span = milliseconds(segment.start), milliseconds(segment.start + segment.seconds)
        missing = sum(end - start for start, end in files.coverage(origin, *span).gaps(*span))
        if missing > milliseconds(model.task.window_seconds / 4):
            if segment.stream != stream:
                stream = segment.stream
                tracker = model.classifier.tracker()
            try:
                _enter(files, archive, segment, origin, model, tracker)
            except FileNotFoundError:
                pass  # --live-mb has just dropped it
            except DataError as error:
                log.warning("warning: left out of the history: %s", error)
        yield segment


def _enter(
    files: BoutFiles,
    archive: Archive,
    segment: Segment,
    origin: Origin,
    model: DeviceModel,
    tracker: Tracker,
) -> None:
    task = model.task
    recording = archive.read(segment)
    samples = in_channels(recording.samples, archive.task.channels, task)
    if samples is None:
        raise DataError(f"{segment.path} lacks a channel of the model")
    windows = cut_windows([replace(recording, samples=samples)], task.window)
    flags = flag_windows(windows, task)
    answer = track(model.method, tracker, windows.values(), flags == 0)
    verdicts = Verdicts(answer.probabilities, answer.unknown, flags)
    files.add_new(as_records(task, verdicts, windows.starts(task.rate_hz), origin))


def _dated_by_arrival(segments: Sequence[Segment]) -> set[str]:
    """The first release did not record it. But a stream with dates of its own keeps one clock."""
    clocks = defaultdict(list)
    for segment in segments:
        clocks[segment.stream].append(segment.date - segment.start)
    return {name for name, own in clocks.items() if max(own) - min(own) > _STEADY_CLOCK_SECONDS}
