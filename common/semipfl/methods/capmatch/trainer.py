from functools import partial

from semipfl.methods.capmatch.losses import supervised_loss, total_loss
from semipfl.methods.capmatch.network import CapsuleNetwork
from semipfl.methods.capmatch.settings import CapMatchSettings
from semipfl.nn.deep.trainer import DeepTrainer
from semipfl.nn.deep.training import Objective


class CapMatchTrainer(DeepTrainer[CapMatchSettings, CapsuleNetwork]):
    def architecture(self) -> CapsuleNetwork:
        return CapsuleNetwork(self.task, self.settings)

    def objective(self) -> Objective:
        needs_labels = not self.settings.learns_without_labels
        return Objective(partial(total_loss, settings=self.settings), needs_labels=needs_labels)

    def supervised(self) -> Objective:
        return Objective(partial(supervised_loss, settings=self.settings), needs_labels=True)
