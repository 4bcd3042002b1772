from functools import partial
from pathlib import Path

import numpy as np

from semipfl.methods.fedscn.losses import autoencoder_loss, correspondence_loss
from semipfl.methods.fedscn.network import ENCODER, ScnNetwork
from semipfl.methods.fedscn.probe import fit_probe, step_probe
from semipfl.methods.fedscn.settings import ScnSettings
from semipfl.methods.fedscn.transfer import load_encoder, save_encoder
from semipfl.nn.deep.trainer import DeepTrainer
from semipfl.nn.deep.training import Data, Objective


class ScnTrainer(DeepTrainer[ScnSettings, ScnNetwork]):
    kept = (*ENCODER, "probe.")

    def architecture(self) -> ScnNetwork:
        return ScnNetwork(self.task, self.settings)

    def objective(self) -> Objective:
        if self.settings.pretraining == "contrastive":
            return Objective(partial(correspondence_loss, settings=self.settings))
        if self.settings.pretraining == "autoencoder":
            return Objective(autoencoder_loss)
        return self.supervised()

    def pretrain(self, network: ScnNetwork, reference: Data, seed: int) -> None:
        settings = self.settings
        if settings.encoder:
            load_encoder(Path(settings.encoder).expanduser(), network, settings.preset)
        if settings.pretraining != "random":
            super().pretrain(network, reference, seed)
        self.after_average(network, reference, seed)

    def train_locally(self, network: ScnNetwork, data: Data, seed: int) -> float | None:
        loss = None
        if self.settings.pretraining != "random":
            loss = super().train_locally(network, data, seed)
        if self.settings.probe == "federated":
            probe_loss = step_probe(network, data, seed)
            return probe_loss if loss is None else loss
        return loss

    def after_average(self, network: ScnNetwork, reference: Data, seed: int) -> None:
        if self.settings.probe == "central":
            fit_probe(network, reference, seed)

    def publish(self, parameters: np.ndarray) -> None:
        if self.settings.save_encoder:
            network = self.network()
            network.load_flat(parameters)
            save_encoder(
                Path(self.settings.save_encoder).expanduser(), network, self.settings.preset
            )
