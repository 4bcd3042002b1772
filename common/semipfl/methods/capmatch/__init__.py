"""CapMatch (Xiao et al.): a capsule transformer that learns from two views of each window."""

from semipfl.methods.capmatch.settings import CapMatchSettings
from semipfl.nn.deep.method import DeepMethod


class CapMatch(DeepMethod[CapMatchSettings]):
    name = "capmatch"
    settings_model = CapMatchSettings
    trainer_path = "semipfl.methods.capmatch.trainer:CapMatchTrainer"


METHODS = (CapMatch,)
