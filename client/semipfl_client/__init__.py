"""The edge daemon. Of this package only the names below are public: see docs/python-api.md."""

from semipfl_client.device_model import DeviceModel
from semipfl_client.prediction import Prediction, bouts

__all__ = ["DeviceModel", "Prediction", "bouts"]
