"""The task that a coordinator publishes and to which every device conforms its recordings."""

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

    @property
    def window_seconds(self) -> float:
        return self.window / self.rate_hz

    @property
    def hop(self) -> int:
        """Samples from one window to the next: windows overlap by half."""
        return self.window // 2
