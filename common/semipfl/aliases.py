"""The first release's module and class names, for programs and methods written against it.

Nothing is imported until an old name is asked for. Renamed members are in `core/renamed.py`.
"""

import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

# Each old module, and the modules that now hold its contents. An old package has none.
MOVED: dict[str, tuple[str, ...]] = {
    "semipfl.bundle": ("semipfl.core.bundle",),
    "semipfl.data": (),
    "semipfl.data.features": ("semipfl.features.statistics",),
    "semipfl.data.conform": (
        "semipfl.preprocessing.reference_task",
        "semipfl.loading.for_task",
    ),
    "semipfl.data.options": ("semipfl.preprocessing.options",),
    "semipfl.data.recording": ("semipfl.core.recording",),
    "semipfl.data.source": ("semipfl.loading.source",),
    "semipfl.data.task": ("semipfl.core.task",),
    "semipfl.data.windows": ("semipfl.core.windows", "semipfl.preprocessing.windows"),
    "semipfl.deep": (),
    "semipfl.deep.export": ("semipfl.nn.deep.export",),
    "semipfl.deep.halves": ("semipfl.nn.deep.algorithms",),
    "semipfl.deep.layers": ("semipfl.nn.deep.layers",),
    "semipfl.deep.learner": ("semipfl.nn.deep.trainer",),
    "semipfl.deep.method": ("semipfl.nn.deep.method",),
    "semipfl.deep.network": ("semipfl.nn.deep.network",),
    "semipfl.deep.settings": ("semipfl.nn.deep.settings",),
    "semipfl.deep.training": ("semipfl.nn.deep.training",),
    "semipfl.dense": ("semipfl.nn.dense",),
    "semipfl.federated.averaging_device": ("semipfl.federated.averaging_client",),
    "semipfl.invite": ("semipfl.wire.invite",),
    "semipfl.message": ("semipfl.core.message",),
    "semipfl.methods.featured": ("semipfl.methods.feature_method",),
    "semipfl.methods.fedavg.device": ("semipfl.methods.fedavg.client",),
    "semipfl.methods.scaler": ("semipfl.features.scaler",),
    "semipfl.methods.seam": ("semipfl.core.method",),
    "semipfl.onnx_graph": ("semipfl.nn.onnx_graph",),
    "semipfl.privacy.release": ("semipfl.privacy.gaussian",),
    "semipfl.scoring": ("semipfl.utils.scoring",),
    "semipfl.seeds": ("semipfl.utils.seeds",),
    "semipfl.settings": ("semipfl.core.settings",),
    "semipfl_cli.simulation": (),
    "semipfl_cli.simulation.federation": ("semipfl_simulation.federation",),
}

# Old class names, by the module in which the first release had them.
RENAMED: dict[str, dict[str, str]] = {
    "semipfl.deep.halves": {"DeepCoordinator": "DeepServer", "DeepDevice": "DeepClient"},
    "semipfl.deep.learner": {"Learner": "DeepTrainer"},
    "semipfl.deep.network": {"Network": "DeepNetwork"},
    "semipfl.dense": {"Network": "DenseNetwork"},
    "semipfl.federated.averaging": {
        "AveragingCoordinator": "AveragingServer",
        "AveragingPlan": "AveragingStrategy",
    },
    "semipfl.federated.averaging_device": {"AveragingDevice": "AveragingClient"},
    "semipfl.methods.fedavg.device": {"DenseDevice": "DenseClient"},
    "semipfl.methods.seam": {
        "CohortPlan": "CohortStrategy",
        "CoordinatorHalf": "ServerAlgorithm",
        "DeviceHalf": "ClientAlgorithm",
        "Insight": "RoundMetrics",
        "Release": "PrivacyMechanism",
    },
    "semipfl.privacy": {"PrivateRelease": "GaussianMechanism"},
    "semipfl.privacy.release": {"PrivateRelease": "GaussianMechanism"},
}


def install() -> None:
    sys.meta_path.insert(0, _Finder())


class _Finder:
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name in MOVED:
            return ModuleSpec(name, _MovedLoader(), is_package=not MOVED[name])  # type: ignore[arg-type]
        if name not in RENAMED:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is not None and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _RenamingLoader(name, spec.loader.path)
        return spec


class _MovedLoader:
    """Makes a module of an old name from the contents of its successors."""

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for successor in MOVED[module.__name__]:
            contents = vars(importlib.import_module(successor))
            vars(module).update({k: v for k, v in contents.items() if not k.startswith("__")})
        _add_old_names(vars(module))


class _RenamingLoader(SourceFileLoader):
    """Loads a module that has stayed where it was, and adds its classes' old names."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _add_old_names(vars(module))


def _add_old_names(contents: dict[str, Any]) -> None:
    for old, new in RENAMED.get(contents["__name__"], {}).items():
        contents[old] = contents[new]
