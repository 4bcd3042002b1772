"""CapMatch: a capsule transformer that learns from two views of each unlabelled window."""

from typing import TYPE_CHECKING

from semipfl.deep.method import DeepMethod
from semipfl.methods.capmatch.settings import CapMatchSettings

if TYPE_CHECKING:
    from semipfl.methods.capmatch.learner import CapMatchLearner


class CapMatch(DeepMethod[CapMatchSettings]):
    name = "capmatch"
    settings_model = CapMatchSettings

    def learner(self) -> "CapMatchLearner":
        from semipfl.methods.capmatch.learner import CapMatchLearner

        return CapMatchLearner(self.task, self.settings)


METHODS = (CapMatch,)
