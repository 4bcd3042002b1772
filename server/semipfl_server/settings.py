"""How a coordinator operates. Unlike a method's settings, these may change at any restart."""

from pathlib import Path

from pydantic import Field, model_validator

from semipfl.core.settings import Settings
from semipfl.wire.transport import DEFAULT_MAX_MESSAGE_MB


class ServerSettings(Settings):
    state: Path
    db: str | None = Field(default=None, repr=False)
    listen: str = "0.0.0.0:50051"
    advertise: str | None = None
    admin: str = "127.0.0.1:8080"
    admin_token: str | None = Field(default=None, repr=False)
    admin_tls_cert: Path | None = None
    admin_tls_key: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    tls_ca: Path | None = None
    plaintext: bool = False
    rounds: int | None = Field(default=None, ge=0, lt=2**62)
    paused: bool = False
    seed: int = Field(default=0, ge=0, lt=2**32)
    lease_seconds: float = Field(default=120, gt=0)
    max_open_rounds: int = Field(default=256, ge=1)
    max_message_mb: int = Field(default=DEFAULT_MAX_MESSAGE_MB, ge=1, le=1024)
    max_calls_per_second: float = Field(default=200, ge=1)
    checkpoint_every: int = Field(default=100, ge=1)
    keep_rounds: int = Field(default=10_000, ge=1)
    workers: int = Field(default=4, ge=1, le=256)

    @model_validator(mode="after")
    def _check_tls(self) -> "ServerSettings":
        supplied = [self.tls_cert, self.tls_key, self.tls_ca]
        if any(supplied) and not all(supplied):
            raise ValueError("--tls-cert, --tls-key and --tls-ca go together")
        if any(supplied) and self.plaintext:
            raise ValueError("--plaintext cannot go with --tls-cert")
        if bool(self.admin_tls_cert) != bool(self.admin_tls_key):
            raise ValueError("--admin-tls-cert and --admin-tls-key go together")
        return self
