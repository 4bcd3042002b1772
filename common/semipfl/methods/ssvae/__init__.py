"""The semi-supervised variational autoencoder (Zahin et al., 2019)."""

from semipfl.methods.ssvae.settings import VaeSettings
from semipfl.nn.deep.method import DeepMethod


class SemiSupervisedVae(DeepMethod[VaeSettings]):
    name = "ssvae"
    settings_model = VaeSettings
    trainer_path = "semipfl.methods.ssvae.trainer:VaeTrainer"


METHODS = (SemiSupervisedVae,)
