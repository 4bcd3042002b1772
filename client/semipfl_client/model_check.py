"""Tries a model before it replaces the one that predicts."""

import numpy as np

from semipfl.core.errors import MessageError
from semipfl.core.message import Message
from semipfl.core.method import AnyMethod


def require_working(method: AnyMethod, model: Message) -> None:
    """Finite weights are not enough: huge ones overflow on any window."""
    model.require_finite()
    task = method.task
    noise = np.random.default_rng(0).standard_normal((2, task.window, len(task.channels)))
    inputs = method.transform((noise * task.deviation + task.mean).astype(np.float32))
    with np.errstate(all="ignore"):
        if not np.isfinite(method.load_model(model).probabilities(inputs)).all():
            raise MessageError("the new model predicts NaN, so the old one is kept")
