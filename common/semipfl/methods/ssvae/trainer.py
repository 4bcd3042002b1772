from functools import partial

from semipfl.core.message import Message
from semipfl.methods.ssvae.losses import total_loss
from semipfl.methods.ssvae.model import VaeModel
from semipfl.methods.ssvae.network import VaeNetwork
from semipfl.methods.ssvae.settings import VaeSettings
from semipfl.nn.deep.trainer import DeepTrainer
from semipfl.nn.deep.training import Objective


class VaeTrainer(DeepTrainer[VaeSettings, VaeNetwork]):
    def architecture(self) -> VaeNetwork:
        return VaeNetwork(self.task, self.settings)

    def objective(self) -> Objective:
        settings = self.settings
        if not settings.generative:
            return self.supervised()
        return Objective(partial(total_loss, latent=settings.latent, alpha=settings.alpha))

    def load_model(self, model: Message) -> VaeModel:
        return VaeModel(self.restore(model))
