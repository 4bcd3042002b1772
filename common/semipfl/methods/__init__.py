"""Finds methods. A method's folder lists its classes in `METHODS`, and that is all it takes.

A method imports torch only inside calls. For private devices (privacy/decoy.py), it must release
the same shapes in the same order whatever its data. Classes to start from:

    FeatureMethod                     a NumPy model over window features, with ONNX export
    DenseMethod, DeepMethod           a whole averaging method around a dense or a torch network
    AveragingServer, AveragingClient  cohort rounds on flat vectors, with clipping, noise and masks
    OneShotSum, OneShotContributor    a total to which each device adds once
    Federation                        a fleet for tests, with `drops` and `tamper` for faults
"""

import importlib
import pkgutil
from collections.abc import Iterator, Mapping
from typing import Any

from semipfl.core.errors import SettingsError
from semipfl.core.method import AnyMethod
from semipfl.core.protocol import with_earlier_values
from semipfl.core.settings import parse_settings
from semipfl.core.task import TaskSpec

DEFAULT_METHOD = "semipfl"


def method_names() -> list[str]:
    return sorted(method.name for method in _method_classes())


def find_method(name: str) -> type[AnyMethod]:
    for method in _method_classes(likely_folder=name.partition("-")[0]):
        if method.name == name:
            return method
    raise SettingsError(f"unknown method '{name}' (known: {', '.join(method_names())})")


def make_method(name: str, task: TaskSpec, settings: Mapping[str, Any] | None = None) -> AnyMethod:
    method = find_method(name)
    return method(task, parse_settings(method.settings_model, settings or {}))


def stored_method(name: str, task: TaskSpec, settings: Mapping[str, Any]) -> AnyMethod:
    """The method of an existing run or model, whose `settings` may predate some fields."""
    return make_method(name, task, with_earlier_values(find_method(name).settings_model, settings))


def _method_classes(likely_folder: str = "") -> Iterator[type[AnyMethod]]:
    # The likely folder goes first so that a board imports only the method that it runs.
    folders = [module.name for module in pkgutil.iter_modules(__path__) if module.ispkg]
    for folder in sorted(folders, key=lambda folder: folder != likely_folder):
        yield from getattr(importlib.import_module(f"{__name__}.{folder}"), "METHODS", ())
