"""CapMatch: a capsule transformer that learns from two views of each unlabelled window."""

from semipfl.deep.method import DeepMethod
from semipfl.methods.capmatch.settings import CapMatchSettings


class CapMatch(DeepMethod[CapMatchSettings]):
    name = "capmatch"
    settings_model = CapMatchSettings
    learner_path = "semipfl.methods.capmatch.learner:CapMatchLearner"


METHODS = (CapMatch,)
