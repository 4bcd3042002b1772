"""The coordinator's health check. It runs every few seconds, so it imports little."""

import http.client
import os
import ssl
import sys
from pathlib import Path
from urllib.parse import urlsplit


def problem(state: Path) -> str | None:
    try:
        url = urlsplit((state / "admin-url").read_text().strip())
        connection = http.client.HTTPConnection(url.netloc, timeout=10)
        if url.scheme == "https":
            # The certificate names the public host, and this request carries no secret.
            unverified = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            unverified.check_hostname = False
            unverified.verify_mode = ssl.CERT_NONE
            connection = http.client.HTTPSConnection(url.netloc, timeout=10, context=unverified)
        connection.request("GET", "/readyz")
        with connection.getresponse() as answer:
            return None if answer.status == 200 else f"not ready: {answer.read(200)!r}"
    except (OSError, http.client.HTTPException) as error:
        return f"not ready: {error}"


if __name__ == "__main__":
    sys.exit(problem(Path(os.environ["SEMIPFL_STATE"])))
