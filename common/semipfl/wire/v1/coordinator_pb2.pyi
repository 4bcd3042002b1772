from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Tensor(_message.Message):
    __slots__ = ("name", "dtype", "shape", "data")
    NAME_FIELD_NUMBER: _ClassVar[int]
    DTYPE_FIELD_NUMBER: _ClassVar[int]
    SHAPE_FIELD_NUMBER: _ClassVar[int]
    DATA_FIELD_NUMBER: _ClassVar[int]
    name: str
    dtype: str
    shape: _containers.RepeatedScalarFieldContainer[int]
    data: bytes
    def __init__(self, name: _Optional[str] = ..., dtype: _Optional[str] = ..., shape: _Optional[_Iterable[int]] = ..., data: _Optional[bytes] = ...) -> None: ...

class Payload(_message.Message):
    __slots__ = ("kind", "tensors", "meta_json")
    KIND_FIELD_NUMBER: _ClassVar[int]
    TENSORS_FIELD_NUMBER: _ClassVar[int]
    META_JSON_FIELD_NUMBER: _ClassVar[int]
    kind: str
    tensors: _containers.RepeatedCompositeFieldContainer[Tensor]
    meta_json: str
    def __init__(self, kind: _Optional[str] = ..., tensors: _Optional[_Iterable[_Union[Tensor, _Mapping]]] = ..., meta_json: _Optional[str] = ...) -> None: ...

class EnrolRequest(_message.Message):
    __slots__ = ("invite_secret", "name", "credential")
    INVITE_SECRET_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    CREDENTIAL_FIELD_NUMBER: _ClassVar[int]
    invite_secret: str
    name: str
    credential: str
    def __init__(self, invite_secret: _Optional[str] = ..., name: _Optional[str] = ..., credential: _Optional[str] = ...) -> None: ...

class EnrolResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class GetTaskRequest(_message.Message):
    __slots__ = ("invite_secret",)
    INVITE_SECRET_FIELD_NUMBER: _ClassVar[int]
    invite_secret: str
    def __init__(self, invite_secret: _Optional[str] = ...) -> None: ...

class GetTaskResponse(_message.Message):
    __slots__ = ("run_id", "method", "settings_json", "task_json", "protocol", "revision", "revision_id")
    RUN_ID_FIELD_NUMBER: _ClassVar[int]
    METHOD_FIELD_NUMBER: _ClassVar[int]
    SETTINGS_JSON_FIELD_NUMBER: _ClassVar[int]
    TASK_JSON_FIELD_NUMBER: _ClassVar[int]
    PROTOCOL_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    REVISION_ID_FIELD_NUMBER: _ClassVar[int]
    run_id: str
    method: str
    settings_json: str
    task_json: str
    protocol: int
    revision: int
    revision_id: str
    def __init__(self, run_id: _Optional[str] = ..., method: _Optional[str] = ..., settings_json: _Optional[str] = ..., task_json: _Optional[str] = ..., protocol: _Optional[int] = ..., revision: _Optional[int] = ..., revision_id: _Optional[str] = ...) -> None: ...

class Health(_message.Message):
    __slots__ = ("wear", "fit", "shares_days", "days")
    class Wear(_message.Message):
        __slots__ = ("seconds_since_samples", "worn_seconds", "not_worn_seconds", "fault_seconds")
        class FaultSecondsEntry(_message.Message):
            __slots__ = ("key", "value")
            KEY_FIELD_NUMBER: _ClassVar[int]
            VALUE_FIELD_NUMBER: _ClassVar[int]
            key: str
            value: float
            def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
        SECONDS_SINCE_SAMPLES_FIELD_NUMBER: _ClassVar[int]
        WORN_SECONDS_FIELD_NUMBER: _ClassVar[int]
        NOT_WORN_SECONDS_FIELD_NUMBER: _ClassVar[int]
        FAULT_SECONDS_FIELD_NUMBER: _ClassVar[int]
        seconds_since_samples: float
        worn_seconds: float
        not_worn_seconds: float
        fault_seconds: _containers.ScalarMap[str, float]
        def __init__(self, seconds_since_samples: _Optional[float] = ..., worn_seconds: _Optional[float] = ..., not_worn_seconds: _Optional[float] = ..., fault_seconds: _Optional[_Mapping[str, float]] = ...) -> None: ...
    class Day(_message.Message):
        __slots__ = ("date", "minutes", "checksum")
        class MinutesEntry(_message.Message):
            __slots__ = ("key", "value")
            KEY_FIELD_NUMBER: _ClassVar[int]
            VALUE_FIELD_NUMBER: _ClassVar[int]
            key: str
            value: float
            def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
        DATE_FIELD_NUMBER: _ClassVar[int]
        MINUTES_FIELD_NUMBER: _ClassVar[int]
        CHECKSUM_FIELD_NUMBER: _ClassVar[int]
        date: str
        minutes: _containers.ScalarMap[str, float]
        checksum: int
        def __init__(self, date: _Optional[str] = ..., minutes: _Optional[_Mapping[str, float]] = ..., checksum: _Optional[int] = ...) -> None: ...
    WEAR_FIELD_NUMBER: _ClassVar[int]
    FIT_FIELD_NUMBER: _ClassVar[int]
    SHARES_DAYS_FIELD_NUMBER: _ClassVar[int]
    DAYS_FIELD_NUMBER: _ClassVar[int]
    wear: Health.Wear
    fit: float
    shares_days: bool
    days: _containers.RepeatedCompositeFieldContainer[Health.Day]
    def __init__(self, wear: _Optional[_Union[Health.Wear, _Mapping]] = ..., fit: _Optional[float] = ..., shares_days: bool = ..., days: _Optional[_Iterable[_Union[Health.Day, _Mapping]]] = ...) -> None: ...

class HealthReceipt(_message.Message):
    __slots__ = ("refusal", "days_held")
    class DaysHeldEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: int
        def __init__(self, key: _Optional[str] = ..., value: _Optional[int] = ...) -> None: ...
    REFUSAL_FIELD_NUMBER: _ClassVar[int]
    DAYS_HELD_FIELD_NUMBER: _ClassVar[int]
    refusal: str
    days_held: _containers.ScalarMap[str, int]
    def __init__(self, refusal: _Optional[str] = ..., days_held: _Optional[_Mapping[str, int]] = ...) -> None: ...

class FetchWorkRequest(_message.Message):
    __slots__ = ("wait_seconds", "model_version", "cohort_ready", "resting", "problem", "leaving", "cached", "settings_checksum", "no_delivery", "known_version", "revision_id", "missing_channels", "health")
    class CachedEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    WAIT_SECONDS_FIELD_NUMBER: _ClassVar[int]
    MODEL_VERSION_FIELD_NUMBER: _ClassVar[int]
    COHORT_READY_FIELD_NUMBER: _ClassVar[int]
    RESTING_FIELD_NUMBER: _ClassVar[int]
    PROBLEM_FIELD_NUMBER: _ClassVar[int]
    LEAVING_FIELD_NUMBER: _ClassVar[int]
    CACHED_FIELD_NUMBER: _ClassVar[int]
    SETTINGS_CHECKSUM_FIELD_NUMBER: _ClassVar[int]
    NO_DELIVERY_FIELD_NUMBER: _ClassVar[int]
    KNOWN_VERSION_FIELD_NUMBER: _ClassVar[int]
    REVISION_ID_FIELD_NUMBER: _ClassVar[int]
    MISSING_CHANNELS_FIELD_NUMBER: _ClassVar[int]
    HEALTH_FIELD_NUMBER: _ClassVar[int]
    wait_seconds: float
    model_version: int
    cohort_ready: bool
    resting: bool
    problem: str
    leaving: bool
    cached: _containers.ScalarMap[str, str]
    settings_checksum: int
    no_delivery: bool
    known_version: int
    revision_id: str
    missing_channels: _containers.RepeatedScalarFieldContainer[str]
    health: Health
    def __init__(self, wait_seconds: _Optional[float] = ..., model_version: _Optional[int] = ..., cohort_ready: bool = ..., resting: bool = ..., problem: _Optional[str] = ..., leaving: bool = ..., cached: _Optional[_Mapping[str, str]] = ..., settings_checksum: _Optional[int] = ..., no_delivery: bool = ..., known_version: _Optional[int] = ..., revision_id: _Optional[str] = ..., missing_channels: _Optional[_Iterable[str]] = ..., health: _Optional[_Union[Health, _Mapping]] = ...) -> None: ...

class PrivacyLoss(_message.Message):
    __slots__ = ("rho", "releases")
    RHO_FIELD_NUMBER: _ClassVar[int]
    RELEASES_FIELD_NUMBER: _ClassVar[int]
    rho: float
    releases: int
    def __init__(self, rho: _Optional[float] = ..., releases: _Optional[int] = ...) -> None: ...

class Work(_message.Message):
    __slots__ = ("id", "seed", "payload", "lease_seconds", "cohort")
    ID_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    PAYLOAD_FIELD_NUMBER: _ClassVar[int]
    LEASE_SECONDS_FIELD_NUMBER: _ClassVar[int]
    COHORT_FIELD_NUMBER: _ClassVar[int]
    id: str
    seed: int
    payload: Payload
    lease_seconds: float
    cohort: bool
    def __init__(self, id: _Optional[str] = ..., seed: _Optional[int] = ..., payload: _Optional[_Union[Payload, _Mapping]] = ..., lease_seconds: _Optional[float] = ..., cohort: bool = ...) -> None: ...

class FetchWorkResponse(_message.Message):
    __slots__ = ("work", "device_rounds", "in_cohort", "protocol", "settings_changed", "fleet_version", "privacy_loss", "notice", "health_receipt")
    WORK_FIELD_NUMBER: _ClassVar[int]
    DEVICE_ROUNDS_FIELD_NUMBER: _ClassVar[int]
    IN_COHORT_FIELD_NUMBER: _ClassVar[int]
    PROTOCOL_FIELD_NUMBER: _ClassVar[int]
    SETTINGS_CHANGED_FIELD_NUMBER: _ClassVar[int]
    FLEET_VERSION_FIELD_NUMBER: _ClassVar[int]
    PRIVACY_LOSS_FIELD_NUMBER: _ClassVar[int]
    NOTICE_FIELD_NUMBER: _ClassVar[int]
    HEALTH_RECEIPT_FIELD_NUMBER: _ClassVar[int]
    work: Work
    device_rounds: int
    in_cohort: bool
    protocol: int
    settings_changed: bool
    fleet_version: int
    privacy_loss: PrivacyLoss
    notice: str
    health_receipt: HealthReceipt
    def __init__(self, work: _Optional[_Union[Work, _Mapping]] = ..., device_rounds: _Optional[int] = ..., in_cohort: bool = ..., protocol: _Optional[int] = ..., settings_changed: bool = ..., fleet_version: _Optional[int] = ..., privacy_loss: _Optional[_Union[PrivacyLoss, _Mapping]] = ..., notice: _Optional[str] = ..., health_receipt: _Optional[_Union[HealthReceipt, _Mapping]] = ...) -> None: ...

class Report(_message.Message):
    __slots__ = ("loss", "macro_f1", "kappa", "windows", "label_counts", "mixture", "confusion", "fit")
    class LabelCountsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: int
        def __init__(self, key: _Optional[str] = ..., value: _Optional[int] = ...) -> None: ...
    class MixtureEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    LOSS_FIELD_NUMBER: _ClassVar[int]
    MACRO_F1_FIELD_NUMBER: _ClassVar[int]
    KAPPA_FIELD_NUMBER: _ClassVar[int]
    WINDOWS_FIELD_NUMBER: _ClassVar[int]
    LABEL_COUNTS_FIELD_NUMBER: _ClassVar[int]
    MIXTURE_FIELD_NUMBER: _ClassVar[int]
    CONFUSION_FIELD_NUMBER: _ClassVar[int]
    FIT_FIELD_NUMBER: _ClassVar[int]
    loss: float
    macro_f1: float
    kappa: float
    windows: int
    label_counts: _containers.ScalarMap[str, int]
    mixture: _containers.ScalarMap[str, float]
    confusion: _containers.RepeatedScalarFieldContainer[int]
    fit: float
    def __init__(self, loss: _Optional[float] = ..., macro_f1: _Optional[float] = ..., kappa: _Optional[float] = ..., windows: _Optional[int] = ..., label_counts: _Optional[_Mapping[str, int]] = ..., mixture: _Optional[_Mapping[str, float]] = ..., confusion: _Optional[_Iterable[int]] = ..., fit: _Optional[float] = ...) -> None: ...

class SubmitResultRequest(_message.Message):
    __slots__ = ("work_id", "payload", "report", "then_fetch", "privacy_loss")
    WORK_ID_FIELD_NUMBER: _ClassVar[int]
    PAYLOAD_FIELD_NUMBER: _ClassVar[int]
    REPORT_FIELD_NUMBER: _ClassVar[int]
    THEN_FETCH_FIELD_NUMBER: _ClassVar[int]
    PRIVACY_LOSS_FIELD_NUMBER: _ClassVar[int]
    work_id: str
    payload: Payload
    report: Report
    then_fetch: FetchWorkRequest
    privacy_loss: PrivacyLoss
    def __init__(self, work_id: _Optional[str] = ..., payload: _Optional[_Union[Payload, _Mapping]] = ..., report: _Optional[_Union[Report, _Mapping]] = ..., then_fetch: _Optional[_Union[FetchWorkRequest, _Mapping]] = ..., privacy_loss: _Optional[_Union[PrivacyLoss, _Mapping]] = ...) -> None: ...

class SubmitResultResponse(_message.Message):
    __slots__ = ("status", "next", "device_rounds")
    class Status(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
        __slots__ = ()
        STATUS_UNSPECIFIED: _ClassVar[SubmitResultResponse.Status]
        STATUS_ACCEPTED: _ClassVar[SubmitResultResponse.Status]
        STATUS_DUPLICATE: _ClassVar[SubmitResultResponse.Status]
        STATUS_STALE: _ClassVar[SubmitResultResponse.Status]
    STATUS_UNSPECIFIED: SubmitResultResponse.Status
    STATUS_ACCEPTED: SubmitResultResponse.Status
    STATUS_DUPLICATE: SubmitResultResponse.Status
    STATUS_STALE: SubmitResultResponse.Status
    STATUS_FIELD_NUMBER: _ClassVar[int]
    NEXT_FIELD_NUMBER: _ClassVar[int]
    DEVICE_ROUNDS_FIELD_NUMBER: _ClassVar[int]
    status: SubmitResultResponse.Status
    next: Work
    device_rounds: int
    def __init__(self, status: _Optional[_Union[SubmitResultResponse.Status, str]] = ..., next: _Optional[_Union[Work, _Mapping]] = ..., device_rounds: _Optional[int] = ...) -> None: ...
