"""Works out who the device is from its state folder, its flags and its invite."""

import secrets
import socket

from semipfl.core.errors import SettingsError, StateError
from semipfl.utils.address import Address
from semipfl.wire.invite import Invite
from semipfl_client.settings import ClientSettings
from semipfl_client.store import Identity


def stays_enrolled(stored: Identity | None, settings: ClientSettings) -> bool:
    return stored is not None and stored.enrolled and not settings.enrol_again


def resolve_identity(
    stored: Identity | None, invite: Invite | None, settings: ClientSettings
) -> Identity:
    if stored is not None and stays_enrolled(stored, settings):
        if settings.name not in (None, stored.name):
            raise StateError(
                f"{settings.state} belongs to the device '{stored.name}', not '{settings.name}': "
                "give each device its own --state"
            )
        identity = stored
    elif invite is None:
        raise SettingsError("this device is not enrolled yet: give it an --invite")
    else:
        identity = _newcomer(stored, invite, settings.name)

    if invite is not None:
        where = {"address": invite.address, "server_name": invite.server_name}
        identity = identity.model_copy(update={**where, "ca_pem": invite.ca_pem})
    if settings.server:
        identity = identity.model_copy(update={"address": str(Address.parse(settings.server))})
    if not identity.ca_pem and not settings.plaintext:
        raise SettingsError("this coordinator uses no TLS: pass --plaintext to accept that")
    return identity


def enrolment_remedy(refusal: Exception, *, enrolling: bool) -> str:
    """The coordinator's refusal, with the step that mends it."""
    text = str(refusal)
    if "device has been revoked" in text:
        return (
            f"{text}. If its operator agrees, it can join under another name: "
            "pass --enrol-again with an --invite and a new --name"
        )
    if enrolling or "--enrol-again" in text:
        return text
    return (
        f"{text}. If it was deleted from this run, pass --enrol-again with an --invite. "
        "For another coordinator or a new run, use a new --state"
    )


def _newcomer(stored: Identity | None, invite: Invite, name: str | None) -> Identity:
    # An enrolment whose answer was lost may have gone through, so its credential is kept.
    same = stored if stored is not None and name in (None, stored.name) else None
    return Identity(
        name=same.name if same else name or f"{socket.gethostname()[:48]}-{secrets.token_hex(2)}",
        credential=same.credential if same else secrets.token_urlsafe(32),
        address=invite.address,
        server_name=invite.server_name,
        ca_pem=invite.ca_pem,
    )
