"""Keeps the recordings of Sensor Logger apart, and a second phone out of a wearer's stream."""

import time
from typing import Any

from semipfl.core.errors import DataError
from semipfl.io.vendors.sensor_logger import pushed_samples
from semipfl_client.live.forms import json_value
from semipfl_client.live.phone import is_push

_HANDOVER_SECONDS = 30.0


class OtherPhoneError(DataError):
    pass


class OneSender:
    def __init__(self) -> None:
        self._phone: Any = None
        self._recording: Any = None
        self._heard = -_HANDOVER_SECONDS

    def begins_recording(self, line: str) -> bool:
        """Whether a line is the first push of a recording. The app's test push is of none."""
        message: Any = json_value(line) if '"messageId"' in line else None
        if not is_push(message) or all(s["sensor"] == "test" for s in pushed_samples(message)):
            return False
        now = time.monotonic()
        phone = message.get("deviceId")
        if self._phone not in (None, phone) and now - self._heard < _HANDOVER_SECONDS:
            raise OtherPhoneError("another phone is sending, and a device has one wearer")
        recording = (phone, message.get("sessionId"))
        begins = recording != self._recording
        self._phone = phone
        self._recording = recording
        self._heard = now
        return begins
