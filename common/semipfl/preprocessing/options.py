"""What a user can say about how recordings are read."""

import codecs
from typing import Literal

from pydantic import Field, field_validator

from semipfl.core.settings import Settings
from semipfl.preprocessing import limits
from semipfl.preprocessing.path_patterns import compiled
from semipfl.preprocessing.units import KNOWN_UNITS, counted_in
from semipfl.preprocessing.zones import zone_named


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
    timezone: str | None = Field(default=None, description="of dates that state none")
    path_pattern: str | None = Field(default=None, description="such as {subject}/{label}_*.csv")
    exclude: tuple[str, ...] = Field(default=(), description="globs of files and folders")
    unlabelled: tuple[str, ...] = Field(default=(), description="labels that mean no label")

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is not None:
            zone_named(name)
        return name

    @field_validator("path_pattern")
    @classmethod
    def _usable_pattern(cls, pattern: str | None) -> str | None:
        if pattern is not None and not compiled(pattern).groupindex:
            raise ValueError("it needs {subject} or {label}, as in {subject}/{label}_*.csv")
        return pattern

    @field_validator("exclude")
    @classmethod
    def _usable_globs(cls, globs: tuple[str, ...]) -> tuple[str, ...]:
        for glob in globs:
            compiled(glob)
        return globs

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
        if any(counted_in(unit)[0] not in KNOWN_UNITS for _, unit in units):
            raise ValueError(f"the units are {', '.join(KNOWN_UNITS)}, or counts as in g/16384")
        return units
