"""The task that a coordinator publishes and to which every device conforms its recordings."""

from collections.abc import Sequence
from typing import Annotated

from pydantic import Field

from semipfl.core.protocol import Added
from semipfl.core.settings import Settings


class TaskSpec(Settings):
    channels: tuple[str, ...] = Field(min_length=1)
    rate_hz: float = Field(gt=0)
    window: int = Field(ge=2, description="Samples in a window")
    classes: tuple[str, ...] = Field(min_length=2)
    mean: tuple[float, ...] = Field(description="Of each channel in the reference data")
    deviation: tuple[float, ...] = Field(description="Of each channel; never zero")
    units: tuple[str, ...] = Field(default=(), description="Of each channel; '' where unknown")
    gravity: tuple[bool | None, ...] = Field(
        default=(), description="Whether each channel includes gravity; None where unknown"
    )
    # What the reference shows to be normal: see preprocessing/quality/calibration.py.
    constant_seconds: Annotated[tuple[float | None, ...], Added(2)] = Field(
        default=(), description="How long each channel may keep one value; None for ever"
    )
    still_seconds: Annotated[float, Added(2)] = Field(
        default=12.0, gt=0, description="How long a worn sensor may show no sign of a body"
    )
    normal_symptoms: Annotated[tuple[str, ...], Added(2)] = Field(
        default=(), description="Checks that are off, because a class looks like their fault"
    )
    retired_classes: Annotated[tuple[str, ...], Added(2)] = Field(
        default=(), description="Classes of earlier revisions, whose labels are now ignored"
    )
    missing_channels: Annotated[tuple[str, ...], Added(2)] = Field(
        default=(), description="In a device's own copy: those it has no sensor for, read as zeros"
    )

    @property
    def window_seconds(self) -> float:
        return self.window / self.rate_hz

    @property
    def hop(self) -> int:
        """Samples from one window to the next: windows overlap by half."""
        return self.window // 2

    @property
    def present_channels(self) -> tuple[str, ...]:
        return tuple(name for name in self.channels if name not in self.missing_channels)

    def with_channels(self, channels: Sequence[str]) -> "TaskSpec":
        """The task for these of its channels alone, in this order."""
        columns = [self.channels.index(name) for name in channels]
        changes = {
            field: tuple(values[column] for column in columns)
            for field in ("channels", "mean", "deviation", "units", "gravity", "constant_seconds")
            if (values := getattr(self, field))
        }
        changes["missing_channels"] = tuple(n for n in self.missing_channels if n in channels)
        return self.model_copy(update=changes)
