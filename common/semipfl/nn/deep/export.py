"""A network as an ONNX graph from raw windows to probabilities."""

import inspect
import io
import warnings
from typing import Any

import torch

from semipfl.core.task import TaskSpec
from semipfl.nn.deep.network import DeepNetwork


def export(network: DeepNetwork, task: TaskSpec) -> bytes:
    graph: Any = io.BytesIO()
    # The tracing exporter needs no further package. torch 2.5 gained a second, later the default.
    tracing: dict[str, Any] = {}
    if "dynamo" in inspect.signature(torch.onnx.export).parameters:
        tracing["dynamo"] = False
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        torch.onnx.export(
            network.cpu().eval(),
            (torch.zeros(2, task.window, len(task.channels)),),
            graph,
            input_names=["windows"],
            output_names=["probabilities"],
            dynamic_axes={"windows": {0: "batch"}, "probabilities": {0: "batch"}},
            opset_version=17,
            **tracing,
        )
    return bytes(graph.getvalue())
