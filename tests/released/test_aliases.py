"""Programs and methods that were written from the first release's manual."""

import ast
import importlib
import os
import subprocess
import sys
from pathlib import Path

import pytest

from semipfl.aliases import MOVED, RENAMED

# It uses only the first release's names, and has to print the same under both releases.
THIRD_PARTY_METHOD = """
from semipfl_cli.simulation.federation import Federation

import numpy as np
from semipfl.data.recording import Recording
from semipfl.data.task import TaskSpec
from semipfl.data.windows import cut_windows
from semipfl.deep.method import DeepMethod
from semipfl.message import Message
from semipfl.methods.seam import NO_MODEL, CoordinatorHalf, DeviceHalf, Insight, Method
from semipfl.settings import Settings

class Server(CoordinatorHalf):
    def deliver(self, device, seed): return Message("go")
    def state(self): return Message("state")
    def restore(self, state): pass

class Device(DeviceHalf):
    mean = None
    def set_examples(self, examples): self.inputs = examples.inputs
    def handle(self, work, seed):
        self.mean = Message("mean", {"mean": self.inputs.mean(axis=0)})
        return Message("done")
    def refit(self): pass
    def model(self): return self.mean
    def model_version(self): return NO_MODEL if self.mean is None else 0
    def state(self): return Message("state")
    def restore(self, state): pass
    def insight(self): return Insight(loss=super().insight().loss or 0.25)

class Peaks(Method[Settings]):
    name = "peaks"
    view_name = "peaks-1"
    def view(self, windows): return super().view(windows).max(axis=1)
    def default_rounds(self, devices): return 0
    def coordinator(self, reference, seed, state=None): return Server()
    def device(self, options): return Device()
    def load_model(self, model): return model.arrays["mean"]
    def to_onnx(self, model): return b""

class Doubled(Peaks):
    def __init__(self, task, settings):
        super().__init__(task, settings)
        self.view_name = self.view_name + "-doubled"
    def view(self, windows): return 2 * super().view(windows)

class Deep(DeepMethod):
    learner_path = "mine:Learner"

def as_hosts_read(owner, new, old):
    return getattr(owner, new if hasattr(Method, "transform") else old)

task = TaskSpec(channels=["x"], rate_hz=1, window=4, classes=["a", "b"], mean=[0], deviation=[1])
samples = np.arange(8, dtype=np.float32)[:, None]
windows = cut_windows([Recording("ann", samples, np.zeros(8, np.int16))], 4)
method = Doubled(task, Settings())
federation = Federation(method, {}, seed=0)
device = federation.add_device("ann", method.examples(windows))
federation.run()
print(method.load_model(federation.model("ann")), method.view_all(windows).shape)
print(as_hosts_read(method, "transform_name", "view_name"), Peaks.view_name)
print(as_hosts_read(device, "round_metrics", "insight")().loss)
print(as_hosts_read(Deep, "trainer_path", "learner_path"))
"""


def test_a_method_written_for_the_first_release_gives_the_same_results(released):
    for variables in (released, {}):
        command = [sys.executable, "-c", THIRD_PARTY_METHOD]
        done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
        assert done.stdout == "[10.] (3, 1)\npeaks-1-doubled peaks-1\n0.25\nmine:Learner\n", (
            done.stderr
        )


@pytest.mark.parametrize(
    "name",
    sorted({*MOVED, *RENAMED, "semipfl.methods.fedavg.method", "semipfl.federated.one_shot"}),
)
def test_an_old_module_has_every_class_and_function_that_it_had(name, released):
    module = importlib.import_module(name)
    places = [Path(root, *name.split(".")) for root in released["PYTHONPATH"].split(os.pathsep)]
    files = [file for place in places for file in (place.with_suffix(".py"), place / "__init__.py")]
    (source,) = [file.read_text() for file in files if file.exists()]
    defined = [node.name for node in ast.parse(source).body if hasattr(node, "name")]
    assert [old for old in defined if not old.startswith("_") and not hasattr(module, old)] == []


@pytest.mark.parametrize(
    "name", ["semipfl_cli.containers.__main__", "semipfl_cli.containers.ready"]
)
def test_the_modules_that_deployments_run_are_still_there(name):
    assert importlib.util.find_spec(name) is not None
