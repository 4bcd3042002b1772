"""The semi-supervised variational autoencoder."""

from typing import TYPE_CHECKING

from semipfl.deep.method import DeepMethod
from semipfl.methods.ssvae.settings import VaeSettings

if TYPE_CHECKING:
    from semipfl.methods.ssvae.learner import VaeLearner


class SemiSupervisedVae(DeepMethod[VaeSettings]):
    name = "ssvae"
    settings_model = VaeSettings

    def learner(self) -> "VaeLearner":
        from semipfl.methods.ssvae.learner import VaeLearner

        return VaeLearner(self.task, self.settings)


METHODS = (SemiSupervisedVae,)
