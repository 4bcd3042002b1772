"""The device's HTTP endpoint, on the standard library alone."""

import json
import logging
import socket
import socketserver
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from typing import Any
from urllib.parse import parse_qsl

from semipfl.core.errors import SemiPFLError, SettingsError, StateError
from semipfl.utils.address import Address
from semipfl_client.live.access import refusal
from semipfl_client.live.api import DeviceApi, Json

log = logging.getLogger(__name__)

MAX_BODY_BYTES = 2 * 2**20
_MAX_CONNECTIONS = 32
_IDLE_SECONDS = 20
_HEARTBEAT_SECONDS = 5.0
_PAGE = {
    "/": ("live/page/index.html", "text/html"),
    "/page.js": ("live/page/page.js", "text/javascript"),
    "/days.js": ("live/page/days.js", "text/javascript"),
    "/common.js": ("live/page/common.js", "text/javascript"),
    "/page.css": ("live/page/page.css", "text/css"),
    "/activities.css": ("history/activities.css", "text/css"),
}
_POLICY = "default-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'"


class _HttpError(Exception):
    def __init__(self, status: int, reason: str) -> None:
        super().__init__(reason)
        self.status = status


class Endpoint(socketserver.ThreadingTCPServer):
    """Binds when it is made, so that a port in use shows before anything else is done."""

    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = _MAX_CONNECTIONS
    api: DeviceApi
    token: str | None

    def __init__(self, address: Address) -> None:
        self.address_family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        self.closing = threading.Event()
        self._places = threading.BoundedSemaphore(_MAX_CONNECTIONS)
        try:
            super().__init__((address.host, address.port), _Handler)
        except OSError as error:
            raise SettingsError(f"--http cannot listen on {address}: {error.strerror}") from None
        self.address = Address(address.host, self.socket.getsockname()[1])

    @contextmanager
    def serving(self, api: DeviceApi, token: str | None) -> Iterator[None]:
        self.api = api
        self.token = token
        threading.Thread(target=self.serve_forever, name="http", daemon=True).start()
        try:
            yield
        finally:
            self.closing.set()
            self.shutdown()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._places.acquire(blocking=False)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._places.release()


class _Handler(BaseHTTPRequestHandler):
    server: Endpoint
    protocol_version = "HTTP/1.1"
    timeout = _IDLE_SECONDS
    disable_nagle_algorithm = True

    def handle(self) -> None:
        with suppress(ConnectionError, TimeoutError):  # the other side has gone
            super().handle()

    def do_GET(self) -> None:
        if self.server.closing.is_set():
            raise ConnectionError  # a kept-alive connection outlives the listening socket
        path, _, query = self.path.partition("?")
        if path == "/api/v1/samples" and query.startswith("token="):  # for apps that set no header
            token, _, query = query.removeprefix("token=").partition("&")
            del self.headers["Authorization"]
            self.headers["Authorization"] = f"Bearer {token}"
        try:
            if self.command == "GET" and path in _PAGE:  # the same for everybody, and holds no data
                name, kind = _PAGE[path]
                self._send(200, kind, (files("semipfl_client") / name).read_bytes())
            elif refused := refusal(self.headers, self.server.token):
                raise _HttpError(*refused)
            elif (self.command, path) == ("GET", "/api/v1/predictions"):
                self._stream_predictions()
            else:
                self._send_json(200, self._call(path, query))
        except _HttpError as error:
            self.close_connection = True
            self._send_json(error.status, {"error": str(error)})
            self._discard_body()
        except SemiPFLError as error:
            status = getattr(error, "http_status", 409 if isinstance(error, StateError) else 400)
            self._send_json(status, {"error": str(error)})
        except (ConnectionError, TimeoutError):
            raise
        except Exception as error:
            log.warning("warning: a request to %s failed: %r", path[:40], error)
            self._send_json(500, {"error": "the device failed: see its log"})

    do_POST = do_GET

    def _call(self, path: str, query: str) -> Json:
        api = self.server.api
        match self.command, path:
            case "GET", "/api/v1/status":
                return api.status()
            case "POST", "/api/v1/samples":
                if query not in ("", "end"):
                    raise _HttpError(400, "the only parameter is '?end'")
                return api.take_samples(self._body(), final=query == "end")
            case "POST", "/api/v1/labels":
                return api.label(self._body())
            case "POST", "/api/v1/answers":
                return api.answer(self._body())
            case "POST", "/api/v1/undo":
                return api.undo(self._body())
            case "GET", "/api/v1/labels":
                return api.diary.labels()
            case "GET", "/api/v1/days":
                return api.diary.days(dict(parse_qsl(query)).get("zone"))
        raise _HttpError(404, "no such route: docs/device.md lists them")

    def _body(self) -> bytes:
        length = self.headers.get("Content-Length", "0").strip()
        if "Transfer-Encoding" in self.headers or not (length.isascii() and length.isdigit()):
            raise _HttpError(411, "send a Content-Length")
        if len(length) > 12 or int(length) > MAX_BODY_BYTES:
            raise _HttpError(413, f"send at most {MAX_BODY_BYTES >> 20} MiB at a time")
        body = self.rfile.read(int(length))
        if len(body) < int(length):
            raise ConnectionError
        return body

    def _discard_body(self) -> None:
        """Closing on unread bytes resets the connection, and the sender never sees the reason."""
        self.connection.shutdown(socket.SHUT_WR)
        self.connection.settimeout(1)
        for _ in range(256):
            if not self.connection.recv(2**16):
                break

    def _stream_predictions(self) -> None:
        feed = self.server.api.feed
        self.close_connection = True
        seen = feed.count
        self._begin(200, "text/event-stream")
        self.end_headers()
        while not self.server.closing.is_set():
            seen, events = feed.since(seen, _HEARTBEAT_SECONDS)
            text = "".join(f"data: {json.dumps(event)}\n\n" for event in events)
            self.wfile.write((text or ":\n\n").encode())

    def _send_json(self, status: int, content: Json) -> None:
        self._send(status, "application/json", json.dumps(content).encode() + b"\n")

    def _send(self, status: int, kind: str, body: bytes) -> None:
        self._begin(status, kind)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def _begin(self, status: int, kind: str) -> None:
        self.send_response(status)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Cache-Control", "no-store")
        self.send_header("Content-Security-Policy", _POLICY)
        self.send_header("X-Content-Type-Options", "nosniff")
        if self.close_connection:
            self.send_header("Connection", "close")

    def version_string(self) -> str:
        return "semipfl"

    def log_message(self, format: str, *args: Any) -> None:
        """A line for each request would drown the daemon's log."""
