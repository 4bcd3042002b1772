"""What the REST API takes and returns. Times are Unix seconds by the coordinator's clock."""

from typing import Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field

ItemT = TypeVar("ItemT")

RunState = Literal["training", "waiting", "paused", "finished", "draining"]
DeviceState = Literal["failing", "slow", "working", "idle", "offline", "revoked"]
DeviceOrder = Literal[
    "name",
    "state",
    "rounds_completed",
    "macro_f1",
    "kappa",
    "round_seconds",
    "last_seen",
    "fit",
    "last_sample_at",
    "worn_seconds",
]
# The gravest first.
ConcernKind = Literal[
    "failing",
    "copied_folder",
    "needs_upgrade",
    "offline",
    "no_samples",
    "signal_faults",
    "not_worn",
    "poor_fit",
    "missing_sensor",
]
CurveAxis = Literal["round", "date"]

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
    with_fit: int = Field(description="With a fit that counts towards the fleet's mean")
    with_health: int = Field(description="That have reported their samples and wear")
    failing: int
    slow: int
    working: int
    idle: int
    offline: int
    revoked: int


class Gain(BaseModel):
    """Means over the same devices: those that have reported the figure more than once."""

    devices: int
    improved: int = Field(description="Devices whose latest figure is over 0.001 above their first")
    first: float
    latest: float


class Status(BaseModel):
    state: RunState
    problem: str | None = Field(description="Why this replica's background work is failing")
    paused: bool
    rounds_completed: int
    round_budget: int | None
    rounds_per_minute: float = Field(description="Over the last minute")
    median_round_seconds: float | None = Field(description="Of the latest rounds")
    started_at: float = Field(description="When the run was made")
    last_round_at: float | None
    devices: DeviceCounts
    macro_f1: float | None = Field(description="Mean of the devices' latest reports")
    worst_macro_f1: float | None
    kappa: float | None
    fit: float | None = Field(description="Mean of the devices' latest estimates")
    macro_f1_gain: Gain | None
    fit_gain: Gain | None
    bytes_in: int = Field(description="Tensor bytes from devices")
    bytes_out: int = Field(description="Tensor bytes to devices")
    method: str
    has_cohorts: bool = Field(description="Whether the method runs cohort rounds")
    task: Task
    revision: int = Field(description="Of the reference and the task, from 1")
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
    fit: float | None = Field(description="How well its model fits, estimated without labels")
    health_at: float | None = Field(description="When it last reported the four that follow")
    last_sample_at: float | None
    worn_seconds: float | None = Field(description="In the 24 hours up to its last sample")
    not_worn_seconds: float | None
    fault_seconds: float | None
    model_outdated: bool = Field(description="It has had no model of the task's revision yet")


class DeviceDetail(Device):
    """With the device's latest report, from which a private device leaves everything out."""

    faults: dict[str, float] = Field(default_factory=dict, description="`fault_seconds` by reason")
    windows: int | None = None
    label_counts: dict[str, int] = Field(default_factory=dict)
    mixture: dict[str, float] = Field(default_factory=dict)
    confusion: list[list[int]] | None = Field(
        default=None, description="True class by predicted class, in the task's order"
    )


class Concern(BaseModel):
    kind: ConcernKind
    detail: str


class TroubledDevice(BaseModel):
    id: int
    name: str
    concerns: list[Concern]


class Attention(Page[TroubledDevice]):
    counts: dict[ConcernKind, int] = Field(description="Devices on all pages, by concern")
    median_fit: float | None = Field(description="The fleet's, once five devices have a fit")


class Wearer(BaseModel):
    id: int
    name: str
    days: dict[str, dict[str, float]] = Field(description="Minutes by date, then by activity")


class Days(Page[Wearer]):
    """Dates are YYYY-MM-DD, each in its wearer's own time zone."""

    dates: list[str] = Field(description="Those asked for, oldest first")
    first_date: str | None = Field(description="Of all that is held")
    last_date: str | None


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
    fit: float | None
    bytes_in: int
    bytes_out: int


class Spread(BaseModel):
    mean: float
    low: float
    high: float
    devices: int = Field(description="How many it comes from")


class CurvePoint(BaseModel):
    first_round: int
    last_round: int
    first_at: float
    last_at: float
    loss: Spread | None
    macro_f1: Spread | None
    fit: Spread | None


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
    fit: float | None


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
