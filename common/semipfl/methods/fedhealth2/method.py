"""FedHealth 2 as a variation of federated averaging."""

from semipfl.core.method import ClientAlgorithm, DeviceOptions
from semipfl.methods.fedavg.client import Variation
from semipfl.methods.fedavg.method import DenseMethod
from semipfl.methods.fedhealth2.client import FedHealth2Client
from semipfl.methods.fedhealth2.server import FedHealth2Server
from semipfl.methods.fedhealth2.settings import FedHealth2Settings


class FedHealth2(DenseMethod[FedHealth2Settings]):
    name = "fedhealth2"
    settings_model = FedHealth2Settings
    added_in = 2
    coordinator_class = FedHealth2Server

    def variation(self) -> Variation:
        return Variation(batch_norm=True)

    def device(self, options: DeviceOptions) -> ClientAlgorithm:
        return FedHealth2Client(self.network, self.variation(), self.settings, options)
