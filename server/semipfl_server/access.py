"""The two secrets in the state folder: the first invite and the admin token."""

import secrets
from dataclasses import dataclass
from pathlib import Path

from semipfl.core.errors import SettingsError
from semipfl.utils.files import write_atomically
from semipfl.wire.invite import Invite
from semipfl_server.store import invites
from semipfl_server.store.database import Database

_MIN_TOKEN_LENGTH = 16


@dataclass(frozen=True)
class InviteDesk:
    """Issues invites that lead to this coordinator."""

    database: Database
    address: str
    server_name: str
    ca_pem: str

    def issue(
        self, lifetime_seconds: float | None = None, max_uses: int | None = None
    ) -> tuple[int, Invite]:
        with self.database.transaction() as connection:
            invite_id, secret = invites.create(connection, lifetime_seconds, max_uses)
        return invite_id, self._invite(secret)

    def keep_file(self, path: Path) -> None:
        """Write the first invite, or bring its address up to date and leave its secret alone."""
        old = None
        if path.exists():
            try:
                old = Invite.load(str(path))
            except SettingsError as error:
                raise SettingsError(f"{path}: {error}, or delete it to get a new one") from None
        with self.database.read() as connection:
            known = old is not None and invites.find(connection, old.secret) is not None
        new = self._invite(old.secret) if old is not None and known else self.issue()[1]
        if new != old:
            write_atomically(path, f"{new.encode()}\n".encode())

    def _invite(self, secret: str) -> Invite:
        return Invite(self.address, self.server_name, self.ca_pem, secret)


def keep_admin_token(path: Path, given: str | None) -> str:
    stored = path.read_text(errors="replace").strip() if path.exists() else None
    token = given or stored or secrets.token_urlsafe(32)
    if len(token) < _MIN_TOKEN_LENGTH or not all("!" <= char <= "~" for char in token):
        raise SettingsError(
            f"the admin token needs at least {_MIN_TOKEN_LENGTH} ASCII characters and no spaces"
        )
    if token != stored:
        write_atomically(path, f"{token}\n".encode())
    return token
