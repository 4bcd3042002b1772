"""Several messages carried as one."""

from collections.abc import Mapping

from semipfl.core.errors import MessageError
from semipfl.core.message import Message


def bundle(outer: Message, **parts: Message | None) -> Message:
    """`outer` with each part that is not None folded into it under its name."""
    arrays = dict(outer.arrays)
    meta = dict(outer.meta)
    for name, inner in parts.items():
        if inner is not None:
            arrays.update({f"{name}/{key}": array for key, array in inner.arrays.items()})
            meta[name] = {"kind": inner.kind, "meta": dict(inner.meta)}
    return Message(outer.kind, arrays, meta)


def optional_part(outer: Message, name: str) -> Message | None:
    return part(outer, name) if name in outer.meta else None


def part(outer: Message, name: str) -> Message:
    header = outer.meta.get(name)
    if not (
        isinstance(header, Mapping)
        and isinstance(header.get("kind"), str)
        and isinstance(header.get("meta"), Mapping)
    ):
        raise MessageError(f"the message lacks its '{name}' part")
    prefix = f"{name}/"
    arrays = {
        key.removeprefix(prefix): array
        for key, array in outer.arrays.items()
        if key.startswith(prefix)
    }
    return Message(header["kind"], arrays, header["meta"])


def whole_number(message: Message, key: str, least: int, most: int) -> int:
    """A number in the metadata of a message from the other side, checked."""
    value = message.meta.get(key)
    if type(value) is not int or not least <= value <= most:
        raise MessageError(f"'{key}' is {value!r:.40}, not a whole number from {least} to {most}")
    return value
