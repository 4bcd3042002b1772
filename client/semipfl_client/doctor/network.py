"""Whether a coordinator's port can be reached at all."""

import socket

from semipfl.utils.address import Address
from semipfl_client.doctor.finding import Finding

PATIENCE_SECONDS = 10.0


def find_the_way(address: Address) -> Finding | None:
    """What stands in the way before TLS, which gRPC would report all alike."""
    elsewhere = "or give the right address with --server HOST:PORT"
    try:
        socket.create_connection((address.host, address.port), PATIENCE_SECONDS).close()
    except (socket.gaierror, UnicodeError):
        return Finding("FAIL", f"the name {address.host} is unknown", f"check DNS, {elsewhere}")
    except ConnectionRefusedError:
        return Finding(
            "FAIL",
            f"nothing listens at {address}",
            f"start `semipfl server` with a --listen that this device can reach, {elsewhere}",
        )
    except OSError as error:
        return Finding(
            "FAIL",
            f"cannot reach {address}: {error.strerror or error}",
            f"check the network and any firewall, {elsewhere}",
        )
    return None
