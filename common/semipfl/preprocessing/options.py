"""What a user can say about how recordings are read."""

import codecs
from typing import Literal

from pydantic import Field, field_validator

from semipfl.core.settings import Settings
from semipfl.preprocessing import limits
from semipfl.preprocessing.units import KNOWN_UNITS, unit_name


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

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        if name is None:
            return None
        try:
            b"time".decode(name, "replace")  # refuses codecs that are not for text
        except (LookupError, ValueError):
            raise ValueError("no such encoding; try cp1252, cp1251 or shift_jis") from None
        return codecs.lookup(name).name

    @field_validator("units")
    @classmethod
    def _known_units(cls, units: tuple[tuple[str, str], ...]) -> tuple[tuple[str, str], ...]:
        if any(unit_name(unit) not in KNOWN_UNITS for _, unit in units):
            raise ValueError(f"the units are {', '.join(KNOWN_UNITS)}")
        return units
