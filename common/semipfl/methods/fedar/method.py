"""FedAR as a variation of federated averaging."""

import numpy as np

from semipfl.core.method import ClientAlgorithm, DeviceOptions
from semipfl.methods.fedar.client import FedARClient
from semipfl.methods.fedar.features import FedARFeatures
from semipfl.methods.fedar.server import FedARServer
from semipfl.methods.fedar.settings import FedARSettings
from semipfl.methods.fedavg.client import Variation
from semipfl.methods.fedavg.method import DenseMethod


class FedAR(DenseMethod[FedARSettings]):
    name = "fedar"
    settings_model = FedARSettings
    coordinator_class = FedARServer
    features_class = FedARFeatures

    def variation(self) -> Variation:
        return Variation.personalised(self.settings)

    def extra_arrays(self, inputs: np.ndarray, labels: np.ndarray) -> dict[str, np.ndarray]:
        classes = np.unique(labels)
        groups = [inputs[labels == label] for label in classes]
        arrays = {
            "classes": classes,
            "class_means": np.stack([group.mean(axis=0) for group in groups]),
            "class_deviations": np.stack([group.std(axis=0) for group in groups]),
        }
        if self.settings.share_reference:
            stride = -(-len(labels) // self.settings.store_size)
            arrays.update(windows=inputs[::stride], window_labels=labels[::stride])
        return arrays

    def default_rounds(self, devices: int) -> int:
        return 3 * self.settings.rounds_per_update

    def device(self, options: DeviceOptions) -> ClientAlgorithm:
        return FedARClient(self.network, self.variation(), self.settings, options)
