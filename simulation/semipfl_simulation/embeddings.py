"""What the embedding plot needs of a trained fleet, small enough to store with its result."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from semipfl.utils.projection import project
from semipfl_simulation.benchmark import Split
from semipfl_simulation.federation import Federation

_WINDOWS = 600
_DIMENSIONS = 30


def sample_embeddings(federation: Federation, evaluation: Mapping[str, Split]) -> dict[str, Any]:
    devices = {}
    codes = []
    labels = []
    wrong = []
    for name, part in evaluation.items():
        kept = federation.coordinator.device_state(name)
        if kept is not None and "embedding" in kept.arrays:
            devices[name] = kept.arrays["embedding"].ravel().tolist()
        count = min(len(part.windows), max(1, _WINDOWS // len(evaluation)))
        sample = part.select(np.linspace(0, len(part.windows) - 1, count).astype(int))
        model = federation.method.load_model(federation.model(name))
        codes.append(model.embed(sample.inputs).reshape(count, -1))
        labels += sample.windows.labels.tolist()
        predicted = model.probabilities(sample.inputs).argmax(axis=1)
        wrong += (predicted != sample.windows.labels).tolist()
    points = np.concatenate(codes, dtype=float)
    points, _ = project(points / (points.std(axis=0) + 1e-9), _DIMENSIONS)
    return {
        "devices": devices,
        "subjects": list(evaluation),
        "windows": points.round(3).tolist(),
        "labels": labels,
        "wrong": wrong,
    }
