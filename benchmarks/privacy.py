"""What a secure round costs beside a plain one, with training left out.

python -m benchmarks.privacy [--values N]
"""

import argparse
import time

import numpy as np

from semipfl.core.message import Message
from semipfl.core.method import DeviceOptions, Phase
from semipfl.federated.averaging import AveragingServer, AveragingSettings
from semipfl.federated.averaging_client import AveragingClient
from semipfl.wire.codec import encode


class IdleDevice(AveragingClient):
    def example_count(self) -> int:
        return 1

    def train(self, shared: Message, seed: int) -> np.ndarray:
        return shared.arrays["parameters"] + np.float32(1e-3)

    def personalise(self, shared: Message, seed: int) -> Message:
        return shared


def one_round(values: int, size: int, secure: bool) -> tuple[float, float, float]:
    """Processor seconds of a device and of the coordinator, and a device's bytes both ways."""
    settings = AveragingSettings(secure=secure, max_cohort=size)
    strategy = AveragingServer(settings, np.zeros(values)).cohort
    assert strategy is not None
    devices = {f"{index:03}": IdleDevice(settings, DeviceOptions()) for index in range(size)}
    on_devices = on_coordinator = moved = 0.0
    step = strategy.open(list(devices), 0)
    while isinstance(step, Phase):
        began = time.process_time()
        replies = {name: devices[name].handle(work, 0) for name, work in step.work.items()}
        on_devices += time.process_time() - began
        moved += sum(encode(m).ByteSize() for m in (*step.work.values(), *replies.values()))
        began = time.process_time()
        for name, reply in replies.items():
            strategy.check(step.work[name], reply)
        step = strategy.advance(step.memo, replies)
        on_coordinator += time.process_time() - began
    assert step is not None
    assert step.update is not None
    return on_devices / size, on_coordinator, moved / size


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--values", type=int, default=100_000, help="In the model")
    values = parser.parse_args().values
    print("cohort  round   device ms  coordinator ms  kB a device")
    for size in (8, 32):
        for secure in (False, True):
            device, coordinator, moved = min(one_round(values, size, secure) for _ in range(3))
            print(
                f"{size:>6}  {'secure' if secure else 'plain':<6}  {device * 1e3:>9.1f}  "
                f"{coordinator * 1e3:>14.1f}  {moved / 1e3:>11.0f}"
            )


if __name__ == "__main__":
    main()
