"""What the columns and label codes of live segments mean, once a revision has changed that.

Until then there is no live/layouts.json, and every segment is in the device's task.
"""

from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field

from semipfl.core.settings import Settings
from semipfl.core.task import TaskSpec
from semipfl.utils.files import write_atomically
from semipfl_client.store import read_record


class Layout(Settings):
    channels: tuple[str, ...]
    classes: tuple[str, ...]
    missing_channels: tuple[str, ...]

    @classmethod
    def of(cls, task: TaskSpec) -> "Layout":
        return cls(
            channels=task.channels, classes=task.classes, missing_channels=task.missing_channels
        )

    @property
    def row(self) -> np.dtype:
        return np.dtype([("values", "<f4", (len(self.channels),)), ("label", "<i2")])

    def serves(self, task: TaskSpec) -> bool:
        return set(task.present_channels) <= set(self.channels) - set(self.missing_channels)


class Layouts(Settings):
    format: Literal[1] = 1
    from_segment: dict[int, Layout] = Field(default_factory=dict)

    @classmethod
    def read(cls, folder: Path) -> "Layouts":
        return read_record(folder / "layouts.json", cls) or cls()

    def at(self, segment: int) -> Layout | None:
        first = max((number for number in self.from_segment if number <= segment), default=None)
        return None if first is None else self.from_segment[first]

    def note(self, folder: Path, segment: int, layout: Layout) -> None:
        """Store that this segment, and those after it, have that layout."""
        if self.at(segment) != layout or max(self.from_segment) > segment:
            earlier = {first: own for first, own in self.from_segment.items() if first < segment}
            noted = Layouts(from_segment={**earlier, segment: layout})
            write_atomically(folder / "layouts.json", noted.model_dump_json(indent=2).encode())
