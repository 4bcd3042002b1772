"""The public error classes. docs/python-api.md says what raises each."""

from semipfl.core.errors import (
    BudgetSpentError,
    DataError,
    MessageError,
    MissingExtraError,
    SemiPFLError,
    SettingsError,
    StateError,
)

__all__ = [
    "BudgetSpentError",
    "DataError",
    "MessageError",
    "MissingExtraError",
    "SemiPFLError",
    "SettingsError",
    "StateError",
]
