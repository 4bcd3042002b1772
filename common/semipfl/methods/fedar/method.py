"""FedAR as a variation of federated averaging."""

from functools import cached_property

import numpy as np

from semipfl.methods.fedar.coordinator import FedARCoordinator
from semipfl.methods.fedar.device import FedARDevice
from semipfl.methods.fedar.features import FedARFeatures
from semipfl.methods.fedar.settings import FedARSettings
from semipfl.methods.fedavg.device import Variation
from semipfl.methods.fedavg.method import DenseMethod, Features
from semipfl.methods.seam import DeviceHalf, DeviceOptions


class FedAR(DenseMethod[FedARSettings]):
    name = "fedar"
    settings_model = FedARSettings
    coordinator_class = FedARCoordinator

    @cached_property
    def features(self) -> Features:
        return FedARFeatures(self.task)

    def variation(self) -> Variation:
        settings = self.settings
        return Variation(
            tuned_layers=settings.personal_layers, tuning_epochs=settings.personal_epochs
        )

    def extra_arrays(self, inputs: np.ndarray, labels: np.ndarray) -> dict[str, np.ndarray]:
        """The labelled points from which each device's propagation starts."""
        if self.settings.share_reference:
            stride = -(-len(labels) // self.settings.store_size)
            return {"seeds": inputs[::stride], "seed_labels": labels[::stride]}
        classes = np.unique(labels)
        means = np.stack([inputs[labels == label].mean(axis=0) for label in classes])
        return {"seeds": means, "seed_labels": classes}

    def default_rounds(self, devices: int) -> int:
        return 3 * self.settings.rounds_per_update

    def device(self, options: DeviceOptions) -> DeviceHalf:
        return FedARDevice(self.network, self.variation(), self.settings, options)
