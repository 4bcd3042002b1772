import numpy as np
import pytest

from semipfl.core.method import DeviceOptions, Phase
from semipfl.federated.averaging import AveragingServer, AveragingSettings
from semipfl.federated.averaging_client import AveragingClient

DELTA = np.random.default_rng(0).normal(0, 0.01, 500)


class Stepper(AveragingClient):
    def example_count(self):
        return 10

    def train(self, shared, seed):
        return shared.arrays["parameters"] + DELTA

    def personalise(self, shared, seed):
        return shared


@pytest.mark.parametrize("clip", [1, 10, 11, 1000, 1e6])
def test_a_secure_average_is_as_exact_at_any_clip(clip):
    settings = AveragingSettings(secure=True, clip=clip)
    strategy = AveragingServer(settings, np.zeros(len(DELTA))).cohort
    devices = {name: Stepper(settings, DeviceOptions()) for name in "abcde"}
    step = strategy.open(list(devices), 0)
    while isinstance(step, Phase):
        replies = {name: devices[name].handle(work, 0) for name, work in step.work.items()}
        for name, reply in replies.items():
            strategy.check(step.work[name], reply)
        step = strategy.advance(step.memo, replies)
    assert np.linalg.norm(step.update.arrays["delta"] - DELTA) < 0.005 * np.linalg.norm(DELTA)
