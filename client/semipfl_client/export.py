"""Writes a model as ONNX, once onnxruntime has shown that the graph gives the same answers."""

import contextlib
import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from semipfl.core.errors import SemiPFLError, SettingsError, require_extra
from semipfl.core.recording import Recording
from semipfl.core.task import TaskSpec
from semipfl.loading.for_task import read_for_task
from semipfl.loading.source import source_parts
from semipfl.preprocessing.windows import cut_windows
from semipfl.utils.files import write_atomically
from semipfl_client.data.archive import Archive
from semipfl_client.device_model import DeviceModel
from semipfl_client.store import LocalStore

_WINDOWS = 64
_TOLERANCE = 0.01  # in probability; float32 rounding stays far below it


@dataclass(frozen=True)
class ExportCheck:
    difference: float
    recorded: int
    made_up: int


def export_onnx(model: DeviceModel, path: Path, state: Path) -> ExportCheck:
    """Write `model` to `path`, checked on made-up windows and those of the `state` folder."""
    require_extra("onnx", "Export to ONNX", "onnx", "onnxruntime")
    import onnx
    import onnxruntime

    if path.is_file() and path.suffix != ".onnx":
        raise SettingsError(f"{path} exists, and is not named .onnx: choose another name")
    graph = onnx.load_from_string(model.method.to_onnx(model.state))
    facts = ("classes", "channels", "units", "rate_hz", "window")
    onnx.helper.set_model_props(graph, {key: json.dumps(getattr(model, key)) for key in facts})
    content = graph.SerializeToString()

    recorded = _recorded_windows(model.task, state)
    windows = np.concatenate([recorded, made_up_windows(model.task, _WINDOWS)])
    session = onnxruntime.InferenceSession(content, providers=["CPUExecutionProvider"])
    difference = 0.0
    for batch in (windows[:1], windows):
        (theirs,) = session.run(["probabilities"], {"windows": batch})
        difference = float(np.max([difference, np.abs(theirs - model.probabilities(batch)).max()]))
    if not difference <= _TOLERANCE:
        raise SemiPFLError(
            f"nothing was written: in onnxruntime, probabilities are off by {difference:.3g}"
        )
    write_atomically(path, content)
    return ExportCheck(difference, len(recorded), _WINDOWS)


def made_up_windows(task: TaskSpec, count: int) -> np.ndarray:
    """Rhythms, postures and noise of the size that the task's channels have."""
    rng = np.random.default_rng(0)
    shape = (count, 1, len(task.channels))
    turns = np.linspace(0, 2 * np.pi, task.window)[:, None] * rng.uniform(1, 8, (count, 1, 1))
    motion = np.sin(turns + rng.uniform(0, 6, shape))
    motion += rng.normal(0, 0.3, motion.shape)
    standard = rng.normal(0, 0.5, shape) + motion * 10 ** rng.uniform(-1.5, 0.2, (count, 1, 1))
    return (np.array(task.mean) + np.array(task.deviation) * standard).astype(np.float32)


def _recorded_windows(task: TaskSpec, state: Path) -> np.ndarray:
    """Some of the device's own, if they are at hand."""
    recordings: list[Recording] = []
    with contextlib.suppress(SemiPFLError, OSError):
        archive = Archive(state, task)
        source = LocalStore(state).source()
        recordings += map(archive.read, archive.segments()[-4:])
        for part in source_parts(source.data, source.options) if source and source.data else ():
            if source is None or recordings:
                break
            recordings += read_for_task(part, source.options, task, ignore_labels=True).recordings
    windows = cut_windows(recordings, task.window)
    some = windows.select(slice(None, None, len(windows) // _WINDOWS + 1))
    return some.values().reshape(len(some), task.window, len(task.channels))
