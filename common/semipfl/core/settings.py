"""The base of every settings model, and its validation into one-line errors."""

from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from semipfl.core.errors import SettingsError


class Settings(BaseModel):
    """Immutable, finite, and an unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


SettingsT = TypeVar("SettingsT", bound=Settings)


def parse_settings(model: type[SettingsT], values: Mapping[str, Any]) -> SettingsT:
    try:
        return model.model_validate(dict(values))
    except ValidationError as error:
        problems = []
        for problem in error.errors():
            key = ".".join(str(part) for part in problem["loc"])
            if problem["type"] == "extra_forbidden":
                problems.append(f"unknown setting '{key}' (known: {', '.join(model.model_fields)})")
            elif key:
                problems.append(f"setting '{key}': {problem['msg']}, got {problem['input']!r:.80}")
            else:
                problems.append(problem["msg"].removeprefix("Value error, "))
        raise SettingsError("; ".join(problems)) from None
