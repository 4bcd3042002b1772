"""The demo's recordings, dealt out as `semipfl demo` deals them but to any number of devices."""

from dataclasses import replace
from pathlib import Path

from semipfl.loading.source import read_source
from semipfl.preprocessing.reference_task import make_task
from semipfl_cli.demo import partition

_LABELS_PER_CLASS = 5


def write_reference(folder: Path) -> Path:
    dataset = read_source("demo")
    on_server, _ = partition.choose_subjects(dataset, (), None)
    return partition.write_reference(dataset, on_server, folder)


def write_device(number: int, folder: Path) -> partition.DeviceFiles:
    """Past the last person, a device replays one under a new name, which draws other labels."""
    dataset = read_source("demo")
    _, people = partition.choose_subjects(dataset, (), None)
    lap, position = divmod(number - 1, len(people))
    person = people[position]
    subject = f"{person}-replay-{lap}" if lap else person
    recordings = tuple(replace(each, subject=subject) for each in dataset.of_subject(person))
    own = replace(dataset, recordings=recordings)
    return partition.write_device(
        own, subject, make_task(dataset).window, _LABELS_PER_CLASS, folder
    )
