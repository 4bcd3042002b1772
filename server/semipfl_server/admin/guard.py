"""What every request passes before it reaches a route. A new route is closed by default."""

import hmac
from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from semipfl_server.rate_limit import RateLimiter

MAX_BODY_BYTES = 16 * 1024
FAILURE_BURST = 10

_FAILURES_PER_SECOND = 0.2
_PUBLIC_PATHS = frozenset({"/", "/healthz", "/readyz", "/openapi.json"})
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}


class Guard:
    def __init__(self, app: ASGIApp, token: str) -> None:
        self._app = app
        self._token = token.encode()
        self._failures = RateLimiter(_FAILURES_PER_SECOND, FAILURE_BURST)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)
        if scope["type"] != "http":
            return await send({"type": "websocket.close"})

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        request = Request(scope, receive)
        app = self._app
        try:
            if scope["path"] not in _PUBLIC_PATHS and not scope["path"].startswith("/static/"):
                self._require_token(request)
                if request.method not in ("GET", "HEAD"):
                    _require_same_origin(request)
                    receive = _replaying(await _small_body(request), receive)
        except HTTPException as refusal:
            app = JSONResponse({"detail": refusal.detail}, refusal.status_code, refusal.headers)
        except ClientDisconnect:
            return None
        await app(scope, receive, send_with_headers)

    def _require_token(self, request: Request) -> None:
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        challenge = {"WWW-Authenticate": "Bearer"}
        if scheme.lower() != "bearer":
            raise HTTPException(401, "this needs 'Authorization: Bearer <admin token>'", challenge)
        # Compared first, so that nobody can lock the operator out by failing from their address.
        if hmac.compare_digest(given.strip().encode("latin-1"), self._token):
            return
        if self._failures.take(request.client.host if request.client else ""):
            raise HTTPException(401, "the admin token is wrong", challenge)
        wait = {"Retry-After": f"{1 / _FAILURES_PER_SECOND:.0f}", "Connection": "close"}
        raise HTTPException(429, "the admin token is wrong, and has been too often", wait)


def _require_same_origin(request: Request) -> None:
    """A second line: with no cookie and no CORS, another site cannot send the token anyway."""
    headers = request.headers
    if "sec-fetch-site" in headers:
        allowed = headers["sec-fetch-site"] in ("same-origin", "none")
    else:
        try:
            allowed = "origin" not in headers or urlsplit(headers["origin"])[1] == headers["host"]
        except (KeyError, ValueError):
            allowed = False
    if not allowed:
        raise HTTPException(403, "an action cannot come from another site")


async def _small_body(request: Request) -> bytes:
    too_large = HTTPException(413, f"a request's body is at most {MAX_BODY_BYTES} bytes")
    if int(request.headers.get("content-length", 0)) > MAX_BODY_BYTES:
        raise too_large
    body = b""
    async for chunk in request.stream():
        body += chunk
        if len(body) > MAX_BODY_BYTES:
            raise too_large
    return body


def _replaying(body: bytes, receive: Receive) -> Receive:
    unread: list[Message] = [{"type": "http.request", "body": body}]

    async def replay() -> Message:
        return unread.pop() if unread else await receive()

    return replay
