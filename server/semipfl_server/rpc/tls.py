"""What the gRPC port presents: our own certificate or the operator's, renewed with no restart."""

import logging
import ssl
import time
from abc import ABC, abstractmethod
from pathlib import Path

import grpc

from semipfl.core.errors import SettingsError
from semipfl_server.certificates import (
    SERVER_LIFETIME,
    SERVER_NAME,
    KeyPair,
    new_server_certificate,
)

log = logging.getLogger(__name__)


class TlsIdentity(ABC):
    ca_pem: str
    server_name: str

    @abstractmethod
    def renewed(self) -> KeyPair | None:
        """The certificate on the first call, and afterwards only when there is a new one."""

    def credentials(self) -> grpc.ServerCredentials:
        return grpc.dynamic_ssl_server_credentials(self._configuration(), self._configuration)

    def _configuration(self) -> grpc.ServerCertificateConfiguration | None:
        pair = self.renewed()
        if pair is None:
            return None
        return grpc.ssl_server_certificate_configuration(
            [(pair.key_pem.encode(), pair.certificate_pem.encode())]
        )


class OwnIdentity(TlsIdentity):
    """Signs itself a new certificate at each start and halfway through its life."""

    def __init__(self, authority: KeyPair, advertised_host: str) -> None:
        self.ca_pem = authority.certificate_pem
        self.server_name = SERVER_NAME
        self._authority = authority
        self._hosts = [advertised_host, "localhost", "127.0.0.1", "::1"]
        self._renew_at = 0.0

    def renewed(self) -> KeyPair | None:
        if time.time() < self._renew_at:
            return None
        self._renew_at = time.time() + SERVER_LIFETIME.total_seconds() / 2
        return new_server_certificate(self._authority, self._hosts)


class SuppliedIdentity(TlsIdentity):
    """Follows the operator's files, which must name the advertised host."""

    def __init__(self, certificate: Path, key: Path, ca: Path, advertised_host: str) -> None:
        check_key_pair(certificate, key)
        self.ca_pem = ca.read_text(errors="replace")
        if "BEGIN CERTIFICATE" not in self.ca_pem or "PRIVATE KEY" in self.ca_pem:
            raise SettingsError(f"{ca} goes into invites, so it must hold PEM certificates alone")
        self.server_name = advertised_host
        self._certificate = certificate
        self._key = key
        self._served: KeyPair | None = None

    def renewed(self) -> KeyPair | None:
        try:
            pair = KeyPair(self._certificate.read_text(), self._key.read_text())
            if pair == self._served:
                return None
            check_key_pair(self._certificate, self._key)
        except (OSError, ValueError, SettingsError) as error:
            log.warning("Keeping the current certificate: %s", error)
            return None
        self._served = pair
        return pair


def check_key_pair(certificate: Path, key: Path) -> None:
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, password="")
    except OSError as error:
        raise SettingsError(
            f"{certificate} and {key} are not a PEM certificate and its unencrypted key: {error}"
        ) from None
