"""What the REST API takes and returns. Times are Unix seconds by the coordinator's clock."""

from typing import Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field

ItemT = TypeVar("ItemT")

RunState = Literal["training", "waiting", "paused", "finished", "draining"]
DeviceState = Literal["failing", "slow", "working", "idle", "offline", "revoked"]
DeviceOrder = Literal[
    "name", "state", "rounds_completed", "macro_f1", "kappa", "round_seconds", "last_seen"
]

MAX_INTEGER = 2**31 - 1


class Problem(BaseModel):
    detail: str


class Health(BaseModel):
    status: Literal["ok"] = "ok"


class Page(BaseModel, Generic[ItemT]):
    items: list[ItemT]
    total: int = Field(description="Items on all pages")
    limit: int
    offset: int


class Task(BaseModel):
    classes: list[str]
    channels: list[str]
    rate_hz: float
    window_seconds: float


class DeviceCounts(BaseModel):
    """With over 500 devices, all but `total` may be up to 5 s old."""

    total: int
    online: int = Field(description="Connected, whatever their state")
    scored: int = Field(description="With an F1 that counts towards the fleet's mean")
    failing: int
    slow: int
    working: int
    idle: int
    offline: int
    revoked: int


class Status(BaseModel):
    state: RunState
    problem: str | None = Field(description="Why this replica's background work is failing")
    paused: bool
    rounds_completed: int
    round_budget: int | None
    rounds_per_minute: float = Field(description="Over the last minute")
    median_round_seconds: float | None = Field(description="Of the latest rounds")
    last_round_at: float | None
    devices: DeviceCounts
    macro_f1: float | None = Field(description="Mean of the devices' latest reports")
    worst_macro_f1: float | None
    kappa: float | None
    bytes_in: int = Field(description="Tensor bytes from devices")
    bytes_out: int = Field(description="Tensor bytes to devices")
    method: str
    has_cohorts: bool = Field(description="Whether the method runs cohort rounds")
    task: Task
    run_id: str
    replica: str
    leading: bool
    version: str
    now: float


class Device(BaseModel):
    id: int
    name: str
    state: DeviceState
    reason: str | None = Field(description="Why it is failing or slow")
    online: bool
    rounds_completed: int
    round_seconds: float | None
    loss: float | None
    macro_f1: float | None
    kappa: float | None
    bytes_in: int
    bytes_out: int
    enrolled_at: float
    last_seen: float | None
    version: str = Field(description="The release of semipfl that it last called with")
    protocol: int = Field(description="The protocol that it speaks; 1 is the first release's")


class DeviceDetail(Device):
    """With the device's latest report, from which a private device leaves everything out."""

    windows: int | None = None
    label_counts: dict[str, int] = Field(default_factory=dict)
    mixture: dict[str, float] = Field(default_factory=dict)
    confusion: list[list[int]] | None = Field(
        default=None, description="True class by predicted class, in the task's order"
    )


class Round(BaseModel):
    """Scores are means, and bytes sums, over the participants that still have records."""

    number: int
    kind: str = Field(description="'solo' or 'cohort'")
    finished_at: float
    seconds: float
    participants: int
    device_id: int | None = Field(description="Of a solo round, unless it was deleted")
    device: str | None
    loss: float | None
    macro_f1: float | None
    kappa: float | None
    bytes_in: int
    bytes_out: int


class Spread(BaseModel):
    mean: float
    low: float
    high: float


class CurvePoint(BaseModel):
    first_round: int
    last_round: int
    loss: Spread | None
    macro_f1: Spread | None


class Curves(BaseModel):
    points: list[CurvePoint]


class CohortMember(BaseModel):
    id: int
    name: str
    answered: bool


class Cohort(BaseModel):
    number: int = Field(description="From 1, aborted ones included")
    state: Literal["open", "completed", "aborted"]
    reason: str | None
    opened_at: float
    size: int
    phase: int = Field(description="From 1: the current phase, or the last one reached")
    phase_name: str
    deadline: float = Field(description="Of that phase")
    members: list[CohortMember] = Field(description="In the current phase of an open cohort")


class MapPoint(BaseModel):
    id: int
    name: str
    x: float
    y: float
    macro_f1: float | None


class EmbeddingMap(BaseModel):
    """The devices' embeddings on their first two principal components."""

    points: list[MapPoint]
    variance_shown: float = Field(description="The share that the two components hold")
    truncated: bool = Field(description="Whether only the devices seen last are on the map")


class Invite(BaseModel):
    id: int
    state: Literal["open", "used up", "expired", "revoked"]
    created_at: float
    expires_at: float | None
    max_uses: int | None
    uses: int


class IssuedInvite(Invite):
    invite: str = Field(description="The line for `semipfl client --invite`; shown only once")


class _Request(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class InviteRequest(_Request):
    lifetime_seconds: float | None = Field(default=None, gt=0, le=MAX_INTEGER)
    max_uses: int | None = Field(default=None, ge=1, le=MAX_INTEGER)


class BudgetRequest(_Request):
    round_budget: int | None = Field(
        ge=0, le=10**15, description="Rounds in all, completed ones included; null for no limit"
    )
