"""How a client names its version: as metadata on every call."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from semipfl import __version__
from semipfl.core.errors import MessageError
from semipfl.core.protocol import FIRST_PROTOCOL, FIRST_RELEASE, PROTOCOL

PROTOCOL_KEY = "semipfl-protocol"
INSTANCE_KEY = "semipfl-instance"  # random for each process
_RELEASE_KEY = "semipfl-version"


@dataclass(frozen=True)
class ClientVersion:
    protocol: int = PROTOCOL
    release: str = __version__

    def metadata(self) -> tuple[tuple[str, str], ...]:
        return (PROTOCOL_KEY, str(self.protocol)), (_RELEASE_KEY, self.release)

    @classmethod
    def from_metadata(cls, metadata: Mapping[str, str | bytes]) -> "ClientVersion":
        """A call that names no protocol comes from the first release."""
        if PROTOCOL_KEY not in metadata:
            return cls(FIRST_PROTOCOL, FIRST_RELEASE)
        protocol = str(metadata[PROTOCOL_KEY])
        if not re.fullmatch(r"[1-9][0-9]{0,5}", protocol):
            raise MessageError(f"{PROTOCOL_KEY} is {protocol!r:.40}, not a number from 1 up")
        release = str(metadata.get(_RELEASE_KEY, ""))
        return cls(
            int(protocol), release if re.fullmatch(r"[\w.+!-]{1,40}", release) else "unknown"
        )
