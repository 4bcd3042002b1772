"""FedSCN: self-supervised features from matching a signal with its scalogram."""

from semipfl.deep.method import DeepMethod
from semipfl.methods.fedscn.settings import ScnSettings


class FedScn(DeepMethod[ScnSettings]):
    name = "fedscn"
    settings_model = ScnSettings
    learner_path = "semipfl.methods.fedscn.learner:ScnLearner"


METHODS = (FedScn,)
