from functools import partial

from semipfl.methods.capmatch.losses import supervised_loss, total_loss
from semipfl.methods.capmatch.network import CapsuleNetwork
from semipfl.methods.capmatch.settings import CapMatchSettings
from semipfl.nn.deep.layers import StandardiseFeatures
from semipfl.nn.deep.trainer import DeepTrainer
from semipfl.nn.deep.training import Data, Objective, train


class CapMatchTrainer(DeepTrainer[CapMatchSettings, CapsuleNetwork]):
    def architecture(self) -> CapsuleNetwork:
        return CapsuleNetwork(self.task, self.settings)

    def objective(self, ramp_up: float = 0.0) -> Objective:
        needs_labels = not self.settings.learns_without_labels
        loss = partial(total_loss, settings=self.settings, ramp_up=ramp_up)
        return Objective(loss, needs_labels=needs_labels)

    def pretrain(self, network: CapsuleNetwork, reference: Data, seed: int) -> None:
        settings = self.settings
        if isinstance(network.standardise, StandardiseFeatures):
            network.standardise.fit(network.tensor(reference.windows))
        # Only here is the network untrained, and its pseudo-labels worthless.
        train(network, self.objective(settings.ramp_up), reference, settings.steps, settings, seed)

    def supervised(self) -> Objective:
        return Objective(partial(supervised_loss, settings=self.settings), needs_labels=True)
