"""serial:PORT?baud=115200, for a board that prints its samples."""

import errno
import os
import re
import time
from collections.abc import Generator

import serial

from semipfl.core.errors import SettingsError
from semipfl.core.task import TaskSpec
from semipfl_client.sources.source import (
    InUseError,
    OutageError,
    Source,
    number_between,
    parameters,
)

_GATHER_SECONDS = 0.02  # Linux buffers 4 kB, which is 40 ms at 921,600 baud
_LONGEST_LINE = 2**16
_LITTER = re.compile(rb"\x1b\[[0-9;]*m|[\0-\x08\x0b\x0c\x0e-\x1f]")  # colours, and line noise


class SerialSource(Source):
    def __init__(self, url: str) -> None:
        port, _, query = url.removeprefix("serial:").removeprefix("//").partition("?")
        if not port:
            raise SettingsError("--source serial: needs a port, as in serial:/dev/ttyACM0")
        baud = parameters(query, "serial", ["baud"]).get("baud", "115200")
        self._baud = int(number_between(baud, "baud", 50, 12_000_000))
        self._port = port
        self.name = f"serial:{port}"

    def lines(self, task: TaskSpec | None) -> Generator[list[str], None, None]:
        with self._opened() as port:
            yield []
            rest = b""
            # A number that has lost its first digits looks sound, so the first line is not trusted.
            whole = False
            while True:
                time.sleep(_GATHER_SECONDS)
                try:
                    data = port.read(_LONGEST_LINE)
                except OSError:
                    raise OutageError(f"{self.name} has gone", "check the cable") from None
                *lines, rest = re.split(rb"[\r\n]+", rest + data)
                if len(rest) > _LONGEST_LINE:
                    raise OutageError(
                        f"{self.name} sends no line ends",
                        f"check ?baud={self._baud}, and print a line of text for each sample",
                    )
                if lines and not whole:
                    whole = True
                    lines = lines[1:] if _may_be_cut(lines[0]) else lines
                texts = (_LITTER.sub(b"", line).decode(errors="replace") for line in lines)
                yield [f"{text}\n" for text in texts if text.strip()]

    def _opened(self) -> serial.Serial:
        try:
            return serial.Serial(self._port, self._baud, timeout=0, exclusive=True)
        except (OSError, ValueError) as error:
            code = getattr(error, "errno", None)
            if code in (errno.EAGAIN, errno.EBUSY):
                raise InUseError(
                    f"{self.name} is in use", "stop the other program that reads it"
                ) from None
            fix = "plug the board in, and look for its port in /dev/serial/by-id"
            if code in (errno.EACCES, errno.EPERM):
                fix = "add this user to the port's group, which is usually dialout"
            cause = os.strerror(code) if code else error
            raise OutageError(f"cannot open {self.name}: {cause}", fix) from None


def _may_be_cut(line: bytes) -> bool:
    """A header is kept: one that lacks its start no longer fits the rows, and is not used."""
    return bool(re.search(rb"(?<![A-Za-z_^\d])\d", line))
