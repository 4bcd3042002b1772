"""FedAR as a variation of federated averaging."""

import numpy as np

from semipfl.methods.fedar.coordinator import FedARCoordinator
from semipfl.methods.fedar.device import FedARDevice
from semipfl.methods.fedar.features import FedARFeatures
from semipfl.methods.fedar.settings import FedARSettings
from semipfl.methods.fedavg.device import Variation
from semipfl.methods.fedavg.method import DenseMethod
from semipfl.methods.seam import DeviceHalf, DeviceOptions


class FedAR(DenseMethod[FedARSettings]):
    name = "fedar"
    settings_model = FedARSettings
    coordinator_class = FedARCoordinator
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

    def device(self, options: DeviceOptions) -> DeviceHalf:
        return FedARDevice(self.network, self.variation(), self.settings, options)
