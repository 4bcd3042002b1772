"""Failures that a user can mend. The command line prints them without a traceback."""

import importlib.util


class SemiPFLError(Exception):
    """An expected failure whose message names the cause."""


class DataError(SemiPFLError):
    """Recordings or labels that cannot be read, or that do not fit the task."""


class MissingSensorError(DataError):
    """Recordings that would fit the task, but that they have no trace of some whole sensors."""

    channels: tuple[str, ...] = ()


class SettingsError(SemiPFLError):
    """A flag, variable or settings file that is wrong."""


class StateError(SemiPFLError):
    """Stored state that is missing, damaged, in use, or made for something else."""


class DamagedStateError(StateError):
    """Stored state that no release could read, as opposed to that of a newer one."""


class MessageError(SemiPFLError):
    """A message from the other side that is malformed or out of bounds."""


class BudgetSpentError(SemiPFLError):
    """Sending more would exceed the device's privacy budget."""


class MissingExtraError(SemiPFLError):
    """An optional dependency that is not installed."""


def require_extra(extra: str, purpose: str, *modules: str) -> None:
    """Fail with the install command unless every one of `modules` can be imported."""
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise MissingExtraError(
                f"{purpose} needs {module}, which comes with the '{extra}' extra. "
                f"In the semipfl checkout, run: pip install '.[{extra}]'"
            )
