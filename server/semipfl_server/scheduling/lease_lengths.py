"""Longer leases for the devices that have shown that they are slow, and not dead."""

import time

from semipfl_server.scheduling.work import Work

_LONGEST_SECONDS = 3600.0
_MARGIN = 2.0
_MOST_DEVICES = 20_000


class LeaseLengths:
    def __init__(self, usual_seconds: float) -> None:
        self._usual = usual_seconds
        self._longer: dict[int, float] = {}
        self._expired: dict[int, tuple[str, float]] = {}  # the work's id, and when it went out

    def of(self, device_id: int) -> float:
        return self._longer.get(device_id, self._usual)

    def expired(self, device_id: int, work: Work) -> None:
        self._expired[device_id] = (work.id, work.deadline - self.of(device_id))
        for by_device in (self._expired, self._longer):
            if len(by_device) > _MOST_DEVICES:
                del by_device[next(iter(by_device))]

    def answered_late(self, device_id: int, work_id: str) -> None:
        expired_id, went_out = self._expired.pop(device_id, (None, 0.0))
        if work_id == expired_id:
            needed = _MARGIN * (time.time() - went_out)
            self._longer[device_id] = max(self._usual, min(needed, _LONGEST_SECONDS))
