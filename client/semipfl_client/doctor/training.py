"""Real training steps, in a child: a wheel built for another processor kills its process."""

import math
import signal
import subprocess
import sys
import time

import numpy as np

from semipfl.core.errors import SemiPFLError
from semipfl.core.task import TaskSpec
from semipfl.methods import DEFAULT_METHOD
from semipfl.nn.deep.method import DeepMethod
from semipfl.nn.dense import DenseNetwork, squared_error
from semipfl.utils.threads import limit_threads
from semipfl_client.doctor.finding import Finding
from semipfl_client.export import made_up_windows
from semipfl_client.store import Assignment

_PATIENCE_SECONDS = 600
_STEPS = 10
_BATCH = 128
_USUAL = Assignment(
    run_id="",
    method=DEFAULT_METHOD,
    settings={},
    task=TaskSpec(
        channels=tuple(f"{sensor}_{axis}" for sensor in ("accel", "gyro") for axis in "xyz"),
        rate_hz=50,
        window=128,
        classes=("still", "moving"),
        mean=(0,) * 6,
        deviation=(1,) * 6,
    ),
)


def check_training(assignment: Assignment | None, threads: int) -> Finding:
    try:
        child = subprocess.run(
            [sys.executable, "-m", __name__, str(threads)],
            input=(assignment or _USUAL).model_dump_json(),
            capture_output=True,
            text=True,
            timeout=_PATIENCE_SECONDS,
        )
    except subprocess.TimeoutExpired:
        return Finding(
            "FAIL", f"a few steps took over {_PATIENCE_SECONDS} s", "use a lighter --method"
        )
    return explain_exit(child.returncode, child.stdout, child.stderr)


def explain_exit(code: int, output: str, errors: str) -> Finding:
    if code == 0:
        return Finding("ok", output.strip())
    if code == -signal.SIGILL:
        return Finding(
            "FAIL",
            "NumPy or torch uses instructions that this processor lacks",
            "install another release of it; on a Jetson, try OPENBLAS_CORETYPE=ARMV8",
        )
    if code == -signal.SIGKILL:
        return Finding("FAIL", "it was killed, most likely for lack of memory", "free some memory")
    cause = errors.strip().rpartition("\n")[2] or f"it ended with status {code}"
    return Finding("FAIL", cause, "" if "pip install" in cause else "reinstall semipfl")


def _train(assignment: Assignment) -> str:
    method = assignment.make_method()
    windows = made_up_windows(method.task, _BATCH)
    if isinstance(method, DeepMethod):
        return _train_with_torch(method, windows)
    inputs = method.transform(windows).reshape(_BATCH, -1)
    inputs = (inputs - inputs.mean(axis=0)) / (inputs.std(axis=0) + 1e-3)
    network = DenseNetwork((inputs.shape[1], 128, 64, 128, inputs.shape[1]))
    rng = np.random.default_rng(0)
    weights = network.initial(rng)
    before = float(np.mean((network.forward(weights, inputs) - inputs) ** 2))
    began = time.time()
    network.train(weights, lambda: (inputs, squared_error(inputs)), _STEPS, 1e-3, 0.0, rng)
    seconds = time.time() - began
    after = float(np.mean((network.forward(weights, inputs) - inputs) ** 2))
    if not after < before:
        raise SemiPFLError(
            f"the loss went from {before:.3g} to {after:.3g}: NumPy computes wrongly"
        )
    return (
        f"{_STEPS} autoencoder steps took {1000 * seconds:.0f} ms with NumPy {np.__version__}; "
        f"the loss fell from {before:.2f} to {after:.2f}"
    )


def _train_with_torch(method: DeepMethod, windows: np.ndarray) -> str:
    from semipfl.nn.deep.training import Data

    trainer = method.trainer()
    network = trainer.network()
    network.initialise(0)
    data = Data(method.transform(windows), np.arange(_BATCH) % len(method.task.classes))
    began = time.time()
    loss = trainer.train_further(network, trainer.objective(), data, 2, 0)
    if loss is None or not math.isfinite(loss):
        raise SemiPFLError(f"the loss of {method.name} is {loss}: torch computes wrongly")
    return f"2 steps of {method.name} took {time.time() - began:.1f} s on {network.device}"


if __name__ == "__main__":
    limit_threads(int(sys.argv[1]))
    try:
        print(_train(Assignment.model_validate_json(sys.stdin.read())))
    except SemiPFLError as error:
        sys.exit(str(error))
