"""What a user can say about how recordings are read."""

from typing import Literal

from pydantic import Field

from semipfl.data import limits
from semipfl.settings import Settings


class ReadOptions(Settings):
    subjects: tuple[str, ...] = ()
    classes: tuple[str, ...] = ()
    channels: tuple[str, ...] = ()
    rate: float | None = Field(default=None, ge=1e-6, le=limits.RATE_HZ)
    preset: str | None = None
    rename: tuple[tuple[str, str], ...] = Field(default=(), description="(old, new) column names")
    units: tuple[tuple[str, str], ...] = Field(default=(), description="(channel glob, unit)")
    label_file: str | None = None
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None
    time_unit: Literal["s", "ms", "us", "ns"] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
