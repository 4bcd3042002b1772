"""Runs the admin application on a thread of its own."""

import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import quote

import uvicorn

from semipfl.core.errors import SettingsError
from semipfl_server.admin.app import create_app
from semipfl_server.admin.context import AdminContext


@contextmanager
def serving_admin(context: AdminContext, listener: socket.socket) -> Iterator[None]:
    settings = context.scheduler.settings
    config = uvicorn.Config(
        create_app(context),
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        timeout_graceful_shutdown=3,
        ssl_certfile=settings.admin_tls_cert,
        ssl_keyfile=settings.admin_tls_key,
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), name="admin", daemon=True)
    thread.start()
    while not server.started:
        if not thread.is_alive():
            raise SettingsError(f"the admin server on {settings.admin} did not start")
        time.sleep(0.01)
    try:
        yield
    finally:
        server.should_exit = True
        thread.join(timeout=10)


def sign_in_link(admin_url: str, token: str) -> str:
    """The token is in the fragment, which a browser sends to no server and no log."""
    return f"{admin_url}/#token={quote(token, safe='')}"
