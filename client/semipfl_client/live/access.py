"""Who may use the device's HTTP endpoint."""

import hmac
import ipaddress
import secrets
from email.message import Message
from pathlib import Path
from urllib.parse import urlsplit

from semipfl.utils.address import Address
from semipfl.utils.files import write_atomically


def http_address(text: str) -> Address:
    """A port alone means loopback: to open the endpoint to a network, its address is spelt out."""
    port = text.strip().removeprefix(":")
    return Address.parse(f"127.0.0.1:{port}" if port.isdigit() else text)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def lasting_token(path: Path) -> str:
    token = path.read_text(errors="replace").strip() if path.exists() else ""
    if not token:
        token = secrets.token_urlsafe(24)
        write_atomically(path, f"{token}\n".encode())
    return token


def refusal(headers: Message, token: str | None) -> tuple[int, str] | None:
    """The status and the reason, if a request for data must not be served."""
    host = headers.get("Host", "")
    origin = headers.get("Origin")
    if headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin") or (
        origin is not None and origin.partition("://")[2] != host
    ):
        return 403, "requests from other sites are refused"
    if token is None:
        # A page whose name was pointed at 127.0.0.1 counts as the same site, but keeps its name.
        return None if is_loopback(_host_name(host)) else (403, "use localhost or 127.0.0.1")
    offered = headers.get("Authorization", "").encode(errors="replace")
    if not hmac.compare_digest(offered, f"Bearer {token}".encode()):
        return 401, "send 'Authorization: Bearer TOKEN', with the state folder's http-token"
    return None


def _host_name(host: str) -> str:
    try:
        return urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""
