"""HOST:PORT, as flags and invites spell it."""

import re
from dataclasses import dataclass

from semipfl.core.errors import SettingsError

_ADDRESS = re.compile(r"(?:\[([0-9A-Fa-f:.]+)\]|([A-Za-z0-9._-]*)):([0-9]{1,5})")


@dataclass(frozen=True)
class Address:
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> "Address":
        match = _ADDRESS.fullmatch(text.strip())
        if match is None or int(match[3]) > 65535:
            raise SettingsError(f"{text!r:.80} is not HOST:PORT, such as 127.0.0.1:50051")
        return cls(match[1] or match[2] or "0.0.0.0", int(match[3]))

    @property
    def is_wildcard(self) -> bool:
        return self.host in ("0.0.0.0", "::")

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"
