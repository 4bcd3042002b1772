"""The task that a coordinator publishes and to which every device conforms its recordings."""

from pydantic import Field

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

    @property
    def window_seconds(self) -> float:
        return self.window / self.rate_hz

    @property
    def hop(self) -> int:
        """Samples from one window to the next: windows overlap by half."""
        return self.window // 2
