"""Posts alerts to the owner's URL from a thread of its own, so that predictions never wait."""

import base64
import http.client
import json
import logging
import queue
import threading
import urllib.error
import urllib.request
from typing import Any
from urllib.parse import quote, unquote, urlsplit

from semipfl.core.errors import SettingsError
from semipfl_client.connection.retry import backoff_seconds
from semipfl_client.live.access import is_loopback

log = logging.getLogger(__name__)

_TIMEOUT_SECONDS = 10.0
_ATTEMPTS = 15  # with the growing pauses, about two minutes
_WAITING_ALERTS = 100
_DRAIN_SECONDS = 15.0


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """Following one would turn the POST into a GET, and lose the alert without a word."""

    def redirect_request(self, *_: Any) -> None:  # type: ignore[override]
        return None


class Webhook:
    """Its URL may hold a secret, so only the host is ever shown."""

    def __init__(self, url: str, timeout_seconds: float = _TIMEOUT_SECONDS) -> None:
        try:
            parts = urlsplit(url.strip())
            usable = parts.scheme in ("http", "https") and parts.port != 0
            (parts.hostname or "").encode("idna")
        except ValueError:
            usable = False
        if not usable or not parts.hostname:
            raise SettingsError("--webhook is not a URL that starts with http:// or https://")
        self._host = parts.hostname
        self._timeout = timeout_seconds
        self._headers = {"Content-Type": "application/json", "User-Agent": "semipfl"}
        if parts.username is not None:
            account = unquote(f"{parts.username}:{parts.password or ''}").encode()
            self._headers["Authorization"] = f"Basic {base64.b64encode(account).decode()}"
        path, query = (quote(text, safe="%/?:@!$&'()*+,;=") for text in (parts.path, parts.query))
        self._url = parts._replace(
            netloc=parts.netloc.rpartition("@")[2], path=path, query=query, fragment=""
        ).geturl()
        proxies = urllib.request.ProxyHandler({} if is_loopback(self._host) else None)
        self._opener = urllib.request.build_opener(proxies, _NoRedirects)
        self._alerts: queue.SimpleQueue[dict[str, Any] | None] = queue.SimpleQueue()
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._run, name="webhook", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def send(self, alert: dict[str, Any]) -> None:
        if self._alerts.qsize() >= _WAITING_ALERTS:
            log.warning("warning: an alert was dropped, as too many wait for %s", self._host)
        else:
            self._alerts.put(alert)

    def close(self) -> None:
        self._alerts.put(None)
        self._thread.join(_DRAIN_SECONDS)
        self._closed.set()
        if self._thread.is_alive():
            log.warning("warning: stopping with alerts that did not reach %s", self._host)

    def _run(self) -> None:
        while (alert := self._alerts.get()) is not None and not self._closed.is_set():
            for attempt in range(_ATTEMPTS):
                problem, may_pass = self._post(alert)
                if not problem:
                    break
                if not may_pass or attempt == _ATTEMPTS - 1:
                    log.warning("warning: gave up on an alert to %s: %s", self._host, problem)
                    break
                if attempt == 0:
                    log.warning("The webhook at %s failed: %s; trying again", self._host, problem)
                if self._closed.wait(backoff_seconds(attempt)):
                    return

    def _post(self, alert: dict[str, Any]) -> tuple[str, bool]:
        """What went wrong, if anything, and whether another try may help."""
        request = urllib.request.Request(self._url, json.dumps(alert).encode(), self._headers)
        try:
            self._opener.open(request, timeout=self._timeout).close()
        except urllib.error.HTTPError as error:
            error.close()
            return f"it answered {error.code}", error.code >= 500 or error.code in (408, 429)
        except OSError as error:
            return str(getattr(error, "reason", error)), True
        except (http.client.HTTPException, ValueError) as error:
            return f"it does not speak HTTP ({type(error).__name__})", True
        return "", False
