from functools import partial

from semipfl.deep.learner import Learner
from semipfl.deep.training import Objective
from semipfl.methods.capmatch.losses import supervised_loss, total_loss
from semipfl.methods.capmatch.network import CapsuleNetwork
from semipfl.methods.capmatch.settings import CapMatchSettings


class CapMatchLearner(Learner[CapMatchSettings, CapsuleNetwork]):
    def architecture(self) -> CapsuleNetwork:
        return CapsuleNetwork(self.task, self.settings)

    def objective(self) -> Objective:
        needs_labels = not self.settings.learns_without_labels
        return Objective(partial(total_loss, settings=self.settings), needs_labels=needs_labels)

    def supervised(self) -> Objective:
        return Objective(partial(supervised_loss, settings=self.settings), needs_labels=True)
