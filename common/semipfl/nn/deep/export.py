"""A network as an ONNX graph from raw windows to probabilities."""

import inspect
import io
import warnings
from collections.abc import Callable
from typing import Any

import onnx
import torch

from semipfl.core.task import TaskSpec
from semipfl.nn.deep.network import DeepNetwork
from semipfl.nn.onnx_graph import WINDOWS, Graph

_FEATURES = "features"


def export(network: DeepNetwork, task: TaskSpec) -> bytes:
    return _trace(network, WINDOWS, (task.window, len(task.channels)))


def export_with_features(
    network: DeepNetwork, task: TaskSpec, add_features: Callable[[Graph, str], str], size: int
) -> bytes:
    """For a network that reads `size` features, whose nodes `add_features` puts in front of it."""
    traced = onnx.load_from_string(_trace(network, _FEATURES, (size,)))
    # A `Graph` declares an output for each class, so here each feature stands for one.
    graph = Graph(task.model_copy(update={"classes": tuple(map(str, range(size)))}))
    whole = onnx.load_from_string(graph.finish(add_features(graph, WINDOWS)))
    whole.graph.node[-1].output[0] = _FEATURES
    whole.graph.node.extend(traced.graph.node)
    whole.graph.initializer.extend(traced.graph.initializer)
    whole.graph.output[0].CopyFrom(traced.graph.output[0])
    onnx.checker.check_model(whole)
    return bytes(whole.SerializeToString())


def _trace(network: DeepNetwork, name: str, shape: tuple[int, ...]) -> bytes:
    """The network alone, from an input of this name whose rows have this shape."""
    graph: Any = io.BytesIO()
    # The tracing exporter needs no further package. torch 2.5 gained a second, later the default.
    tracing: dict[str, Any] = {}
    if "dynamo" in inspect.signature(torch.onnx.export).parameters:
        tracing["dynamo"] = False
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        torch.onnx.export(
            network.cpu().eval(),
            (torch.zeros(2, *shape),),
            graph,
            input_names=[name],
            output_names=["probabilities"],
            dynamic_axes={name: {0: "batch"}, "probabilities": {0: "batch"}},
            opset_version=17,
            **tracing,
        )
    return bytes(graph.getvalue())
