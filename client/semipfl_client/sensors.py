"""Which of the task's sensors this device goes without. The answer is kept in its own task."""

from collections.abc import Collection

from semipfl.core.errors import DataError, MissingSensorError, SettingsError
from semipfl.core.task import TaskSpec
from semipfl.loading.in_pieces import read_paged
from semipfl.loading.source import source_parts
from semipfl.preprocessing.missing_sensors import can_go_without
from semipfl.preprocessing.names import listing, matches, standard_name
from semipfl.preprocessing.options import ReadOptions
from semipfl_client.settings import ClientSettings
from semipfl_client.store import Assignment

NONE = "none"


def own_assignment(
    offered: Assignment, stored: Assignment | None, settings: ClientSettings
) -> Assignment:
    """`offered`, without the channels that --missing-channels names, or else `stored` lacks."""
    channels = offered.task.channels
    if settings.missing_channels is None:
        return without(offered, stored.task.missing_channels if stored else ())
    missing: list[str] = []
    for pattern in (
        [] if settings.missing_channels == NONE else settings.missing_channels.split(",")
    ):
        named = [n for n in channels if matches(pattern, n) or matches(pattern, standard_name(n))]
        if not named and not offered.revision_id:  # a revision may have removed that channel
            raise SettingsError(
                f"--missing-channels {pattern!r:.60} is none of the task's: {listing(channels)}"
            )
        missing += named
    return without(offered, missing)


def without(assignment: Assignment, channels: Collection[str]) -> Assignment:
    """With exactly these channels missing. Raises DataError if the run cannot do without them."""
    whole = assignment.task.model_copy(update={"missing_channels": ()})
    missing = tuple(name for name in whole.channels if name in channels)
    if missing and not assignment.make_method().works_without_sensors():
        raise DataError(
            f"this device lacks the channels {listing(missing)}, and the method "
            f"{assignment.method} needs every channel of the task. If only the names differ, "
            "match them with --rename OLD=NEW"
        )
    if missing and not can_go_without(whole, missing):
        raise DataError(
            f"a device cannot go without {listing(missing)}: "
            "it may lack only whole sensors, and needs an accelerometer if the task has one"
        )
    task = whole.model_copy(update={"missing_channels": missing})
    return assignment.model_copy(update={"task": task})


def absent_from_all(source: str, options: ReadOptions, task: TaskSpec) -> tuple[str, ...]:
    """The channels of the sensors that no file has. Empty if the files disagree."""
    found = set()
    for part in source_parts(source, options):
        try:
            if read_paged(part, options, task, ignore_labels=True).recordings:
                return ()
        except MissingSensorError as error:
            found.add(error.channels)
    return found.pop() if len(found) == 1 else ()


def task_for_data(
    offered: Assignment,
    stored: Assignment | None,
    settings: ClientSettings,
    data: str | None,
    options: ReadOptions,
) -> TaskSpec:
    """The task under which a daemon with these settings would read `data`."""
    own = own_assignment(offered, stored, settings)
    if data and stored is None and settings.missing_channels is None:
        own = without(own, absent_from_all(data, options, own.task))
    return own.task


def with_remedy(error: MissingSensorError) -> DataError:
    return DataError(
        f"{error}. To go without that sensor in all of this device's recordings, start once with "
        f"--missing-channels {','.join(error.channels)}"
    )


def describe_missing(task: TaskSpec) -> str:
    return (
        f"this device lacks {listing(task.missing_channels)}, and works from "
        f"{listing(task.present_channels)} alone. Its model may be less accurate, and it teaches "
        f"the fleet nothing. If it does have them, start once with --missing-channels {NONE}"
    )
