"""FedSCN (Saeed et al.): self-supervised features from matching a signal with its scalogram."""

from semipfl.methods.fedscn.settings import ScnSettings
from semipfl.nn.deep.method import DeepMethod


class FedScn(DeepMethod[ScnSettings]):
    name = "fedscn"
    settings_model = ScnSettings
    trainer_path = "semipfl.methods.fedscn.trainer:ScnTrainer"


METHODS = (FedScn,)
