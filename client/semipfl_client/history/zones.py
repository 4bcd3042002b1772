"""The zone in which a wearer's days begin and end."""

import os
from datetime import tzinfo

from semipfl.preprocessing.zones import zone_named
from semipfl_client.store import LocalStore


def client_zone(store: LocalStore) -> str | None:
    """The --timezone that the client was last given."""
    source = store.source()
    return None if source is None else source.options.timezone


def client_tzinfo(store: LocalStore) -> tzinfo | None:
    """For times that the wearer types or reads. None means the system's, as it does to datetime."""
    name = client_zone(store)
    return None if name is None else zone_named(name)


def wearer_zone(store: LocalStore) -> str | None:
    """The client's zone, or else the system's. None if that has no name, as with TZ=CET-1."""
    return client_zone(store) or _system_zone()


def _system_zone() -> str | None:
    place = os.environ.get("TZ") or os.path.realpath("/etc/localtime")
    name = place.removeprefix(":").rpartition("zoneinfo/")[2]
    if "/" not in name and not name.isalpha():  # in TZ, UTC+2 is two hours behind
        return None
    try:
        zone_named(name)
    except ValueError:
        return None
    return name
