"""Puts a coordinator together, and takes it down in the reverse order."""

import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from semipfl.core.errors import SettingsError
from semipfl.utils.address import Address
from semipfl.utils.files import locked_state_folder, write_atomically
from semipfl_server.access import InviteDesk, keep_admin_token
from semipfl_server.admin.context import AdminContext
from semipfl_server.admin.host import serving_admin, sign_in_link
from semipfl_server.bootstrap import RunRequest, open_run, read_request, stored_run
from semipfl_server.certificates import SERVER_NAME, KeyPair
from semipfl_server.changed_settings import with_changed_settings
from semipfl_server.rpc.host import serving_grpc
from semipfl_server.rpc.tls import OwnIdentity, SuppliedIdentity, TlsIdentity, check_key_pair
from semipfl_server.scheduling.maintenance import Maintenance
from semipfl_server.scheduling.scheduler import Scheduler
from semipfl_server.settings import ServerSettings
from semipfl_server.store import run as run_store
from semipfl_server.store.database import Database, database_url


@dataclass(frozen=True)
class RunningCoordinator:
    """Where a started coordinator can be reached."""

    scheduler: Scheduler
    address: Address
    admin_url: str
    invite_file: Path
    admin_token: str = field(repr=False)

    @property
    def dashboard_link(self) -> str:
        return sign_in_link(self.admin_url, self.admin_token)


@contextmanager
def running_coordinator(
    settings: ServerSettings, request: RunRequest | None
) -> Iterator[RunningCoordinator]:
    """With no `request` it serves the stored run as it is, as after `scheduler.superseded`."""
    listen = Address.parse(settings.listen)
    admin = Address.parse(settings.admin)
    own_name = replace(listen, host=socket.gethostname()) if listen.is_wildcard else listen
    advertised = Address.parse(settings.advertise) if settings.advertise else own_name
    url = database_url(settings.state, settings.db)
    if settings.admin_tls_cert and settings.admin_tls_key:
        check_key_pair(settings.admin_tls_cert, settings.admin_tls_key)

    with ExitStack() as stack:
        stack.enter_context(locked_state_folder(settings.state))
        admin_listener = stack.enter_context(_bind(admin, "--admin"))
        # Tried now, so that a busy port is reported before the slow preparation.
        _bind(listen, "--listen").close()
        reference = read_request(request) if request else None
        token = keep_admin_token(settings.state / "admin-token", settings.admin_token)

        database = Database(url)
        stack.callback(database.close)
        database.migrate()
        if request and reference:
            run = open_run(database, request, *reference, settings.seed)
        else:
            run = stored_run(database)
        del reference  # the run has the stored copy
        if not database.is_sqlite:
            database.before_commit = partial(run_store.require_revision, run.revision_id)
        run = with_changed_settings(database, run, request.settings if request else {})
        scheduler = Scheduler(database, run, settings)
        tls = _tls_identity(settings, database, advertised.host)
        if request:
            _apply_controls(database, settings)
        maintenance = Maintenance(scheduler)
        maintenance.start()
        stack.callback(maintenance.stop)

        devices_side = stack.enter_context(ExitStack())
        port = devices_side.enter_context(serving_grpc(scheduler, listen, tls))
        advertised = replace(advertised, port=advertised.port or port)
        trust = (tls.server_name, tls.ca_pem) if tls else (SERVER_NAME, "")
        desk = InviteDesk(database, str(advertised), *trust)
        admin_url = _admin_url(settings, admin, admin_listener)
        write_atomically(settings.state / "admin-url", f"{admin_url}\n".encode())
        desk.keep_file(settings.state / "invite")
        context = AdminContext(scheduler, maintenance, desk, token)
        stack.enter_context(serving_admin(context, admin_listener))
        stack.callback(devices_side.close)  # so that /readyz is there to show the drain
        bound = replace(listen, port=port)
        yield RunningCoordinator(scheduler, bound, admin_url, settings.state / "invite", token)


def _bind(address: Address, flag: str) -> socket.socket:
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    # Naming the protocol is what makes asyncio turn Nagle's delay off for its connections.
    listener = socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((address.host, address.port))
    except OSError as error:
        listener.close()
        raise SettingsError(f"cannot listen on {address} ({flag}): {error.strerror}") from None
    return listener


def _admin_url(settings: ServerSettings, admin: Address, listener: socket.socket) -> str:
    host = "localhost" if admin.is_wildcard else admin.host
    scheme = "https" if settings.admin_tls_cert else "http"
    return f"{scheme}://{Address(host, listener.getsockname()[1])}"


def _tls_identity(settings: ServerSettings, database: Database, host: str) -> TlsIdentity | None:
    if settings.plaintext:
        return None
    if settings.tls_cert and settings.tls_key and settings.tls_ca:
        return SuppliedIdentity(settings.tls_cert, settings.tls_key, settings.tls_ca, host)
    with database.read() as connection:
        run = run_store.get(connection)
    return OwnIdentity(KeyPair(run.ca_certificate, run.ca_key), host)


def _apply_controls(database: Database, settings: ServerSettings) -> None:
    with database.transaction() as connection:
        if settings.rounds is not None:
            run_store.set_round_budget(connection, settings.rounds)
        if settings.paused:
            run_store.set_paused(connection, True)
