"""How an edge daemon operates."""

from pathlib import Path

from pydantic import Field

from semipfl.data.task import TaskSpec
from semipfl.errors import SettingsError
from semipfl.settings import Settings


class ClientSettings(Settings):
    state: Path
    data: str
    invite: str | None = Field(default=None, repr=False)
    evaluation: str | None = None
    window: float | None = None
    name: str | None = None
    server: str | None = None
    plaintext: bool = False
    enrol_again: bool = False
    rounds: int | None = Field(default=None, ge=0)
    pause: float | None = Field(default=None, ge=0)
    holdout: float = Field(default=0.2, ge=0, le=0.5)
    max_training_mb: float = Field(default=32, gt=0)
    share_metrics: bool = True
    share_confusion: bool = False
    share_statistics: bool = False
    privacy_epsilon: float | None = None
    privacy_delta: float = 1e-5
    privacy_releases: int = 20

    @property
    def pause_seconds(self) -> float:
        """A daemon rests between rounds; a run of a set number of rounds does not."""
        if self.pause is not None:
            return self.pause
        return 5.0 if self.rounds is None else 0.0


def require_task_window(task: TaskSpec, seconds: float | None) -> None:
    """A device has no say in the window, so a different --window is a mistake."""
    if seconds is not None and abs(seconds * task.rate_hz - task.window) > 0.5:
        raise SettingsError(
            f"--window is {seconds:g} s, but the coordinator's task uses {task.window_seconds:g} s"
        )
