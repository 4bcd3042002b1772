"""FedSCN: self-supervised features from matching a signal with its scalogram."""

from typing import TYPE_CHECKING

from semipfl.deep.method import DeepMethod
from semipfl.methods.fedscn.settings import ScnSettings

if TYPE_CHECKING:
    from semipfl.methods.fedscn.learner import ScnLearner


class FedScn(DeepMethod[ScnSettings]):
    name = "fedscn"
    settings_model = ScnSettings

    def learner(self) -> "ScnLearner":
        from semipfl.methods.fedscn.learner import ScnLearner

        return ScnLearner(self.task, self.settings)


METHODS = (FedScn,)
