"""How an edge daemon operates."""

from pathlib import Path

from pydantic import Field, model_validator

from semipfl.core.errors import SettingsError
from semipfl.core.method import ClassMeansSharing
from semipfl.core.settings import Settings
from semipfl.core.task import TaskSpec
from semipfl.privacy.gaussian import DEFAULT_DELTA, DEFAULT_RELEASES

_LIVE_FLAGS = "--source, --stdin or --http"


class ClientSettings(Settings):
    state: Path
    data: str | None = None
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
    privacy_delta: float = DEFAULT_DELTA
    privacy_releases: int = DEFAULT_RELEASES
    stdin: bool = False
    http: str | None = None
    live_mb: float = Field(default=100, gt=0)
    rule: tuple[str, ...] = ()
    webhook: str | None = Field(default=None, repr=False)
    questions: int = Field(default=0, ge=0, le=10_000)
    class_means: ClassMeansSharing | None = None
    end_privacy: bool = False
    smooth: bool = False
    details: bool = False
    share_health: bool | None = None
    share_daily_totals: bool = False
    source: str | None = Field(default=None, repr=False)  # it may hold a password
    receive_only: bool | None = None
    missing_channels: str | None = None

    @model_validator(mode="after")
    def _fit_together(self) -> "ClientSettings":
        if not self.data and not self.takes_live_samples:
            raise ValueError(f"give the device --data, or live samples with {_LIVE_FLAGS}")
        if self.stdin and self.source is not None:
            raise ValueError("--stdin cannot go with --source: a device has one live stream")
        if (self.rule or self.questions) and not self.takes_live_samples:
            raise ValueError(f"--rule and --questions need live samples: add {_LIVE_FLAGS}")
        if self.smooth and not self.takes_live_samples:
            raise ValueError(f"--smooth needs live samples: add {_LIVE_FLAGS}")
        if bool(self.rule) != bool(self.webhook):
            raise ValueError("--rule and --webhook go together: give both")
        if self.end_privacy and self.privacy_epsilon is not None:
            raise ValueError("--end-privacy cannot go with --privacy-epsilon")
        if self.share_daily_totals and self.privacy_epsilon is not None:
            raise ValueError("--share-daily-totals cannot go with --privacy-epsilon")
        if self.receive_only and self.share_statistics:
            raise ValueError("--receive-only cannot go with --share-statistics")
        return self

    @property
    def takes_live_samples(self) -> bool:
        return self.stdin or self.http is not None or self.source is not None

    @property
    def quiet(self) -> bool:
        """Whether the daemon chooses for itself when a round is worth doing."""
        return self.pause is None and self.rounds is None

    @property
    def pause_seconds(self) -> float:
        """A daemon rests between rounds; a run of a set number of rounds does not."""
        if self.pause is not None:
            return self.pause
        return 2.0 if self.rounds is None else 0.0


def require_task_window(task: TaskSpec, seconds: float | None) -> None:
    """A device has no say in the window, so a different --window is a mistake."""
    if seconds is not None and abs(seconds * task.rate_hz - task.window) > 0.5:
        raise SettingsError(
            f"--window is {seconds:g} s, but the coordinator's task uses {task.window_seconds:g} s"
        )
