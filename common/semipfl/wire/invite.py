"""The one line that lets a device find a coordinator, trust it and enrol."""

import base64
import os
import zlib
from dataclasses import dataclass, field
from pathlib import Path

from semipfl.core.errors import SettingsError
from semipfl.utils.address import Address
from semipfl.utils.encodings import marked_encoding

_FAMILY = "semipfl-invite-"
_TAG = f"{_FAMILY}1"
_MAX_FILE_BYTES = 1 << 20


@dataclass(frozen=True)
class Invite:
    address: str
    server_name: str  # what the coordinator's certificate must say, wherever it is reached
    ca_pem: str  # empty when the coordinator runs in plaintext
    secret: str = field(repr=False)

    def encode(self) -> str:
        """No character in it needs quoting in a shell, except the brackets of an IPv6 address."""
        authority = base64.urlsafe_b64encode(self.ca_pem.encode()).decode()
        body = ",".join([_TAG, self.address, self.server_name, authority, self.secret])
        return f"{body},{zlib.crc32(body.encode()):08x}"

    @classmethod
    def decode(cls, text: str) -> "Invite":
        # Mail and chat programs wrap long lines.
        body, _, checksum = "".join(text.split()).strip("'\"").rpartition(",")
        fields = body.split(",")
        if not text.lstrip(" \t\r\n'\"").startswith(_FAMILY):
            raise SettingsError(f"the invite is neither a file nor a line that starts '{_TAG},'")
        if len(fields) > 1 and fields[0] != _TAG:
            raise SettingsError("the invite comes from a newer release: upgrade semipfl here")
        damaged = SettingsError("the invite is cut short or altered: copy its whole line again")
        if len(fields) != 5 or checksum != f"{zlib.crc32(body.encode(errors='replace')):08x}":
            raise damaged
        _, address, server_name, authority, secret = fields
        try:
            ca_pem = base64.urlsafe_b64decode(authority).decode()
        except ValueError:
            raise damaged from None
        return cls(str(Address.parse(address)), server_name, ca_pem, secret)

    @classmethod
    def load(cls, file_or_text: str) -> "Invite":
        if os.path.isfile(file_or_text):
            with Path(file_or_text).open("rb") as file:
                raw = file.read(_MAX_FILE_BYTES)
            text = raw.decode(marked_encoding(raw) or "utf-8", errors="replace")
            return cls.decode(text.lstrip("\ufeff"))
        # Text with a comma may be a mangled invite, whose secret must not be echoed.
        if "," in file_or_text:
            return cls.decode(file_or_text)
        raise SettingsError(f"the invite file {file_or_text!r:.200} does not exist")
