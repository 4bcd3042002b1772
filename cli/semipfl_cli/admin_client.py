"""Calls a coordinator's admin API. It needs nothing beyond the base install."""

import contextlib
import functools
import http.client
import ipaddress
import json
import ssl
import urllib.error
import urllib.request
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import SplitResult, unquote, urlsplit

import click

from semipfl.core.errors import SemiPFLError, SettingsError
from semipfl.utils.terminal import printable

T = TypeVar("T")

_TIMEOUT_SECONDS = 20
_MAX_ANSWER_BYTES = 8 << 20


class AdminError(SemiPFLError):
    """The admin side cannot be reached, or refuses."""


class AdminClient:
    def __init__(self, url: str, token: str, ca_file: Path | None = None) -> None:
        if not all("!" <= char <= "~" for char in token):
            raise SettingsError("an admin token has only ASCII characters and no spaces")
        self.url = url
        self._token = token
        # Put together by hand so that it follows no redirect, which would carry the token along.
        self._opener = urllib.request.OpenerDirector()
        self._opener.add_handler(urllib.request.HTTPHandler())
        self._opener.add_handler(urllib.request.HTTPSHandler(context=_trusting(ca_file)))
        self._opener.add_handler(urllib.request.UnknownHandler())
        if not _is_local(urlsplit(url).hostname or ""):
            self._opener.add_handler(urllib.request.ProxyHandler())

    def call(self, path: str, read: Callable[[Any], T], body: dict[str, Any] | None = None) -> T:
        """GET, or POST `body`. `read` picks the result out of the JSON answer."""
        status, content = self._exchange(path, body)
        try:
            answer = json.loads(content)
            if status < 300:
                return read(answer)
            if status != 404:
                raise AdminError(f"{self.url} answered {status}: {printable(answer['detail'])}")
        except (ValueError, LookupError, TypeError, RecursionError):
            pass
        raise AdminError(f"{self.url} does not answer like semipfl's admin API (HTTP {status})")

    def _exchange(self, path: str, body: dict[str, Any] | None) -> tuple[int, bytes]:
        request = urllib.request.Request(
            f"{self.url}/api/v1/{path}",
            None if body is None else json.dumps(body).encode(),
            {"Authorization": f"Bearer {self._token}", "Content-Type": "application/json"},
        )
        try:
            with self._opener.open(request, timeout=_TIMEOUT_SECONDS) as response:
                return response.status, response.read(_MAX_ANSWER_BYTES)
        except (OSError, ValueError, http.client.HTTPException) as error:
            cause = error.reason if isinstance(error, urllib.error.URLError) else error
            raise AdminError(f"cannot reach {self.url}: {_explain(cause)}") from None


def admin_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the flags that find a coordinator, and passes the command `client`."""

    @click.option("--state", type=Path, metavar="DIR", help="The coordinator's state folder.")
    @click.option("--admin", metavar="URL", help="Its admin address, or the dashboard link.")
    @click.option("--admin-token", help="Better given as SEMIPFL_ADMIN_TOKEN.")
    @click.option(
        "--admin-ca",
        type=click.Path(exists=True, dir_okay=False, path_type=Path),
        help="Trust this authority for HTTPS, instead of the system's.",
    )
    @functools.wraps(command)
    def with_client(
        state: Path | None,
        admin: str | None,
        admin_token: str | None,
        admin_ca: Path | None,
        **flags: Any,
    ) -> None:
        url = _locate(state, admin)
        in_link = unquote(url.fragment.partition("token=")[2])
        token = admin_token or in_link or (state and _read(state, "admin-token"))
        if not token:
            raise SettingsError("--admin needs a token: set SEMIPFL_ADMIN_TOKEN or --admin-token")
        base = f"{url.scheme}://{url.netloc}{url.path.rstrip('/')}"
        command(client=AdminClient(base, token.strip(), admin_ca), **flags)

    return with_client


def _locate(state: Path | None, admin: str | None) -> SplitResult:
    # Beside a server, SEMIPFL_ADMIN is the H:P it binds; its folder knows the URL that came of it.
    if state is not None and "://" not in (admin or ""):
        admin = _read(state, "admin-url")
    if not admin:
        raise SettingsError("name the coordinator with --state DIR or --admin URL")
    with contextlib.suppress(ValueError):
        url = urlsplit(admin.strip() if "://" in admin else f"http://{admin.strip()}")
        if url.scheme in ("http", "https") and url.hostname and url.port != 0 and not url.username:
            return url
    raise SettingsError("the admin address is not a URL such as http://127.0.0.1:8080")


def _read(state: Path, name: str) -> str:
    for folder in (state, state / "coordinator"):  # the demo keeps it there
        if (folder / name).is_file():
            return (folder / name).read_text(errors="replace").strip()
    raise SettingsError(f"{state} has no {name}: it is not the state folder of a coordinator")


def _is_local(host: str) -> bool:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host.rstrip(".").rpartition(".")[2] == "localhost"
    return address.is_loopback or address.is_unspecified


def _trusting(ca_file: Path | None) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=ca_file)
    except ssl.SSLError:
        raise SettingsError(f"{ca_file} (--admin-ca) holds no PEM certificate") from None


def _explain(cause: object) -> str:
    if isinstance(cause, ssl.SSLCertVerificationError):
        return (
            f"its certificate is not trusted ({cause.verify_message.rstrip('.')}). "
            "Give its authority as --admin-ca, and a name that it holds in --admin"
        )
    if isinstance(cause, ConnectionRefusedError):
        return "nothing listens there. Is the coordinator running?"
    if isinstance(cause, ssl.SSLError | ConnectionResetError | http.client.BadStatusLine):
        return "it speaks another protocol. Check the port, and http:// or https://"
    return printable(cause)
