"""The task of a running daemon, which a revision may replace."""

from collections.abc import Callable

from semipfl.core.errors import MissingSensorError
from semipfl.core.task import TaskSpec


class CurrentTask:
    """Any thread may read `task`. A change always makes it another object.

    `on_missing_sensor` either sets a task without that sensor, or raises.
    """

    def __init__(
        self, task: TaskSpec, on_missing_sensor: Callable[[MissingSensorError], None] | None = None
    ) -> None:
        self.task = task
        self._on_missing_sensor = on_missing_sensor

    @classmethod
    def of(cls, task: "TaskSpec | CurrentTask") -> "CurrentTask":
        return task if isinstance(task, CurrentTask) else cls(task)

    def go_without(self, error: MissingSensorError) -> None:
        """Drop a sensor that a new stream lacks. Raises DataError if the device may not."""
        if self._on_missing_sensor is None:
            raise error
        self._on_missing_sensor(error)


def continued(reading: TaskSpec, revised: TaskSpec) -> TaskSpec | None:
    """The task under which a stream that is under way goes on; None if it lacks a channel.

    It loses no channel, so the old model still has its inputs, and no label changes its code.
    """
    if not set(revised.present_channels) <= set(reading.present_channels):
        return None
    return reading.model_copy(
        update={"classes": (*dict.fromkeys(reading.classes + revised.classes),)}
    )
