"""The semi-supervised variational autoencoder."""

from semipfl.deep.method import DeepMethod
from semipfl.methods.ssvae.settings import VaeSettings


class SemiSupervisedVae(DeepMethod[VaeSettings]):
    name = "ssvae"
    settings_model = VaeSettings
    learner_path = "semipfl.methods.ssvae.learner:VaeLearner"


METHODS = (SemiSupervisedVae,)
