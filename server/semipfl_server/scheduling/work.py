"""What passes between the gRPC service and the schedulers."""

import enum
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from semipfl.core.message import Message


def new_work_id() -> str:
    return secrets.token_hex(16)


@dataclass(frozen=True)
class Work:
    id: str
    seed: int
    message: Message
    deadline: float
    cohort: bool = False


@dataclass(frozen=True)
class Poll:
    """What a device says of itself when it asks for work."""

    model_version: int
    cohort_ready: bool = False
    resting: bool = False
    leaving: bool = False
    problem: str = ""
    wait_seconds: float = 0.0  # how much longer it will wait
    cached: Mapping[str, str] = field(default_factory=dict)
    no_delivery: bool = False
    known_version: int | None = None  # any other is news, which ends the wait
    settings_checksum: int | None = None
    revision_id: str = ""
    missing_channels: tuple[str, ...] = ()


class Need(enum.Enum):
    """What a waiting device was refused for lack of room or budget."""

    ROUND = enum.auto()
    DELIVERY = enum.auto()


@dataclass(frozen=True)
class Offer:
    device_id: int
    device_rounds: int
    work: Work | None = None
    in_cohort: bool = False
    need: Need | None = None
    settings_changed: bool = False


@dataclass(frozen=True)
class Result:
    work_id: str
    message: Message
    report: Mapping[str, Any] = field(default_factory=dict)  # columns of `devices`


class Verdict(enum.Enum):
    ACCEPTED = enum.auto()
    DUPLICATE = enum.auto()
    STALE = enum.auto()


@dataclass(frozen=True)
class Receipt:
    verdict: Verdict
    device_rounds: int
    next: Work | None = None
