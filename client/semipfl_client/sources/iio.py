"""iio:NAME[,NAME]?rate=HZ, for sensors that have a Linux driver.

It polls sysfs, which needs no privilege, no trigger and no write to the device.
"""

import errno
import time
from collections.abc import Generator
from contextlib import ExitStack
from pathlib import Path

from semipfl.core.task import TaskSpec
from semipfl.preprocessing.names import listing, standard_name
from semipfl.preprocessing.task_matching import stand_ins
from semipfl_client.sources.iio_channels import Channel, calibration, channels_of
from semipfl_client.sources.source import OutageError, Source, number_between, parameters

DEVICES = Path("/sys/bus/iio/devices")

_RATE_WITH_NO_TASK = 50.0
_RECALIBRATE_SECONDS = 1.0  # another program may change the range


class IioSource(Source):
    def __init__(self, url: str) -> None:
        names, _, query = url.removeprefix("iio:").removeprefix("//").partition("?")
        rate = parameters(query, "iio", ["rate"]).get("rate")
        self._rate = None if rate is None else number_between(rate, "rate", 1, 1000)
        self._names = [name.strip() for name in names.split(",") if name.strip()]
        self.name = f"iio:{names}"

    def lines(self, task: TaskSpec | None) -> Generator[list[str], None, None]:
        try:
            channels = self._channels(task)
            yield from _poll(channels, self._checked_rate(channels, task))
        except OSError as error:
            fix = "check the wiring and the driver, with dmesg"
            if error.errno == errno.EBUSY:
                fix = "stop the program that has its buffer on, such as iio-sensor-proxy"
            raise OutageError(f"cannot read {self.name}: {error.strerror}", fix) from None
        except ValueError as error:
            cause = f"{self.name} has an attribute that makes no sense: {str(error)[:100]}"
            raise OutageError(cause, "check its driver") from None

    def _channels(self, task: TaskSpec | None) -> list[Channel]:
        """Each costs a transfer on the bus, so those that the task has no use for are left out."""
        found = [channel for device in self._devices() for channel in channels_of(device)]
        if not found:
            raise OutageError(
                f"{self.name} has no channel that can be read",
                "load the sensor's driver, and look for in_accel_x_raw under " + str(DEVICES),
            )
        wanted = {standard_name(name) for name in task.channels} if task else set()
        wanted |= {other for name in wanted for other in stand_ins(name)}
        # Whole sensors, since a mount matrix mixes their axes.
        sensors = {name.rstrip("xyz") for name in wanted}
        used = [channel for channel in found if channel.name.rstrip("xyz") in sensors]
        if not task or len(used) < len(task.present_channels):
            used = found  # --rename may make them fit
        names = [channel.name for channel in used]
        if len(set(names)) < len(names):
            devices = listing(dict.fromkeys(_title(channel.file.parent) for channel in used))
            raise OutageError(
                f"{self.name} matches several sensors of one kind: {devices}",
                "name one, as in iio:device0",
            )
        return used

    def _devices(self) -> list[Path]:
        """Looked up at each connection, as a device's number may change."""
        present = sorted(DEVICES.glob("iio:device*"))
        devices = [] if self._names else present
        for name in self._names:
            named = [own for own in present if own.name in (name, f"iio:{name}")]
            named = named or [own for own in present if _chip(own) == name]
            if name.startswith("/") and Path(name).is_dir():
                named = [Path(name)]
            if not named:
                raise OutageError(
                    f"there is no IIO device {name}; present: {listing(map(_title, present))}",
                    "load the sensor's driver, or correct the name",
                )
            devices += named
        return devices

    def _checked_rate(self, channels: list[Channel], task: TaskSpec | None) -> float:
        """Polling faster than the chip measures would pass repeats off as samples."""
        rate = self._rate or (task.rate_hz if task else _RATE_WITH_NO_TASK)
        for channel in channels:
            own = float(channel.attribute("sampling_frequency") or 0)
            if task and not self._rate and channel.name[-1] in "xyz" and 0 < own < 0.9 * rate:
                raise OutageError(
                    f"{self.name} measures {channel.name} at {own:g} Hz, under the task's {rate:g}",
                    f"raise its sampling_frequency in sysfs, or accept that with ?rate={own:g}",
                )
        return rate


def _poll(channels: list[Channel], rate: float) -> Generator[list[str], None, None]:
    """Rows carry the time at which they were read, so a late one is not taken for a timely one."""
    with ExitStack() as stack:
        files = [stack.enter_context(own.file.open("rb", buffering=0)) for own in channels]
        yield []
        yield [",".join(["time (s)", *(channel.heading for channel in channels)]) + "\n"]
        began = due = calibrate_at = time.monotonic()
        while True:
            if due >= calibrate_at:
                for channel in channels:
                    channel.file.stat()  # a device that has gone would seem to have no scale
                offsets, matrix = calibration(channels)
                calibrate_at = due + _RECALIBRATE_SECONDS
            time.sleep(max(0.0, due - time.monotonic()))
            now = time.monotonic()
            raw = []
            for file in files:
                file.seek(0)  # which makes the driver measure again
                raw.append(float(file.read(64)))
            cells = (f"{value:.7g}" for value in matrix @ (raw + offsets))
            yield [",".join([f"{now - began:.6f}", *cells]) + "\n"]
            due = max(due, now - 0.5 / rate) + 1 / rate


def _chip(device: Path) -> str:
    file = device / "name"
    return file.read_text().strip() if file.exists() else ""


def _title(device: Path) -> str:
    return f"{device.name.removeprefix('iio:')} ({_chip(device)})"
