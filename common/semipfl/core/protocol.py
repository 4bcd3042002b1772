"""Protocol versions, and how settings and tasks pass between releases.

A field that is added to `TaskSpec` or to a method's settings says when it came:

    smooth: Annotated[bool, Added(2, before=False)] = True

A client of protocol 1 is not sent it. A new run gets True, and whatever was stored without the
field gets False. Other additions, and what each means for an older client:

    a value of an old setting   extend `Method.min_protocol`         it is told to upgrade
    a method                    set `Method.added_in`                it is told to upgrade
    a setting for restarts      list it in `changeable_settings`     it keeps its first value
    a kind of solo message      choose by `client.protocol`          it gets the old kinds
    a kind of cohort message    set `CohortStrategy.min_protocol`    it gets only deliveries
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pydantic import BaseModel

FIRST_PROTOCOL = 1  # the first release, which names no protocol in its calls
PROTOCOL = 2
FIRST_RELEASE = "0.1.0"

MAX_CACHED_ENTRIES = 8
MAX_CACHED_LENGTH = 128

_DEFAULT: Any = object()


@dataclass(frozen=True)
class Added:
    """Marks a field that the first release did not have.

    Attributes:
        protocol: The first protocol whose clients know the field.
        before: Its value in a run, task or model stored without it. If not given, its default.
        required: Whether a client that ignored the field would compute something wrong. If so,
            older clients are told to upgrade whenever the value differs from `before`.
    """

    protocol: int
    before: Any = _DEFAULT
    required: bool = False


@dataclass(frozen=True)
class ClientInfo:
    """What a server algorithm knows of the client that asks for work.

    Attributes:
        protocol: The newest protocol that both sides speak.
        cached: What `ClientAlgorithm.cached` returned. Always empty in protocol 1.
    """

    protocol: int = PROTOCOL
    cached: Mapping[str, str] = field(default_factory=dict)


def bounded_cached(cached: Mapping[str, str]) -> dict[str, str]:
    """The entries within the limits. Dropping one only makes the server send more."""
    short = sorted(item for item in cached.items() if max(map(len, item)) <= MAX_CACHED_LENGTH)
    return dict(short[:MAX_CACHED_ENTRIES])


def added_fields(model: type[BaseModel]) -> dict[str, Added]:
    return {
        name: mark
        for name, info in model.model_fields.items()
        for mark in info.metadata
        if isinstance(mark, Added)
    }


def json_for_protocol(values: BaseModel, protocol: int) -> str:
    """`values` without the fields that a client of `protocol` does not know."""
    later = {name for name, mark in added_fields(type(values)).items() if mark.protocol > protocol}
    return values.model_dump_json(exclude=later)


def known_values(model: type[BaseModel], received: Mapping[str, Any]) -> dict[str, Any]:
    """`received` without the fields that only a later release knows."""
    return {name: value for name, value in received.items() if name in model.model_fields}


def with_earlier_values(model: type[BaseModel], stored: Mapping[str, Any]) -> dict[str, Any]:
    """`stored`, with the `before` value of each field that did not exist when it was written."""
    marks = added_fields(model).items()
    return {**{name: mark.before for name, mark in marks if mark.before is not _DEFAULT}, **stored}


def protocol_of(model: type[BaseModel], stored: Mapping[str, Any]) -> int:
    """The newest protocol of which `stored` has every field."""
    missing = [mark.protocol for name, mark in added_fields(model).items() if name not in stored]
    return min(missing, default=PROTOCOL + 1) - 1


def protocol_needed(values: BaseModel) -> int:
    """The oldest protocol whose clients can work with `values`."""
    needed = FIRST_PROTOCOL
    for name, mark in added_fields(type(values)).items():
        default = type(values).model_fields[name].default
        before = default if mark.before is _DEFAULT else mark.before
        if mark.required and getattr(values, name) != before:
            needed = max(needed, mark.protocol)
    return needed
