"""Personalised federated learning for sensor data.

    read(source)         recordings from files, a DataFrame or an array
    fit(reference)       a `Fleet`, which trains devices in this process and personalises models
    SemiPFLClassifier    the same as a scikit-learn estimator over windows
    DeviceModel.load     a saved model

docs/notebooks.md is the guide. The subpackages are the internal library that all sides share.
"""

import importlib
from typing import Any

from semipfl import aliases

__version__ = "0.2.0"

# These are built on this package, so each is imported only when a user asks for it.
_PUBLIC = {
    "DeviceModel": "semipfl_client.device_model",
    "Evaluation": "semipfl_client.evaluation",
    "Fleet": "semipfl_simulation.api.fleet",
    "Recordings": "semipfl_simulation.api.recordings",
    "SemiPFLClassifier": "semipfl_simulation.api.estimator",
    "TrainedModel": "semipfl_simulation.api.trained_model",
    "fit": "semipfl_simulation.api.fleet",
    "read": "semipfl_simulation.api.reading",
}


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"semipfl has no '{name}'; it offers {', '.join(_PUBLIC)}")
    return getattr(importlib.import_module(_PUBLIC[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_PUBLIC})


aliases.install()
