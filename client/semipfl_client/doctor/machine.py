"""Memory, disk and clock."""

import contextlib
import os
import re
import shutil
from datetime import datetime, timezone
from pathlib import Path

from cryptography import x509

from semipfl_client.doctor.finding import Finding

_MB = 2**20
_MEMORY_MB = {"least": 120, "a day": 250, "torch": 600}
_LEAST_DISK_MB = 20
_CACHE_DISK_MB = 150
_EARLIEST_DATE = datetime(2025, 1, 1, tzinfo=timezone.utc)  # before any release of semipfl
_SET_THE_CLOCK = "set the clock: sudo timedatectl set-ntp true"


def available_megabytes(root: Path = Path("/")) -> float | None:
    """What the kernel can give, within the limits of a container or a systemd unit."""
    amounts = []
    with contextlib.suppress(OSError):
        if found := re.search(r"MemAvailable: +(\d+) kB", (root / "proc/meminfo").read_text()):
            amounts.append(int(found[1]) * 1024)
    groups = root / "sys/fs/cgroup"
    limits = [groups / "memory.max", groups / "memory/memory.limit_in_bytes"]
    with contextlib.suppress(OSError):
        if found := re.search(r"^0::/(.*)", (root / "proc/self/cgroup").read_text(), re.MULTILINE):
            own = Path(found[1])
            limits += [groups / group / "memory.max" for group in (own, *own.parents)]
    for limit in limits:
        with contextlib.suppress(OSError, ValueError):  # "max" is no limit
            amounts.append(int(limit.read_text()))
    return min(amounts) / _MB if amounts else None


def check_memory(megabytes: float | None, needs_torch: bool) -> Finding:
    if megabytes is None:
        return Finding("skip", "this system does not say how much is free")
    least = _MEMORY_MB["torch" if needs_torch else "least"]
    text = f"{megabytes:,.0f} MB available"
    if megabytes < least:
        return Finding(
            "FAIL",
            f"{text}; the client needs {least} MB",
            "stop other programs, or raise the limit of the container or unit",
        )
    if megabytes < _MEMORY_MB["a day"]:
        return Finding(
            "warn",
            f"{text}; reading a day of samples from one file takes up to {_MEMORY_MB['a day']} MB",
            "start a new data file every hour",
        )
    return Finding("ok", text)


def check_disk(state: Path, live_megabytes: float) -> Finding:
    state = state.absolute()
    place = next(path for path in (state, *state.parents) if os.path.exists(path))
    if not place.is_dir():
        return Finding("FAIL", f"{place} is a file, not a folder", "choose another --state")
    if not os.access(place, os.W_OK | os.X_OK):
        return Finding(
            "FAIL",
            f"this user cannot write in {place}",
            "run as the folder's owner, mount it for writing, or choose another --state",
        )
    free = shutil.disk_usage(place).free / _MB
    text = f"{free:,.0f} MB free in {place}"
    wanted = _CACHE_DISK_MB + live_megabytes
    if free < wanted:
        return Finding(
            "FAIL" if free < _LEAST_DISK_MB else "warn",
            f"{text}; a day of samples takes about {wanted:.0f} MB",
            "free some space, or choose another --state",
        )
    return Finding("ok", text)


def check_clock(now: datetime, ca_pem: str) -> Finding:
    text = f"it is {now.astimezone():%Y-%m-%d %H:%M %Z}"
    with contextlib.suppress(ValueError):  # with no certificate there is nothing to compare
        authority = x509.load_pem_x509_certificate(ca_pem.encode())
        if not authority.not_valid_before_utc <= now <= authority.not_valid_after_utc:
            return Finding(
                "FAIL", f"{text}, when the coordinator's certificate is not valid", _SET_THE_CLOCK
            )
    if now < _EARLIEST_DATE:
        return Finding(
            "warn", f"{text}: training works, but alerts and labels get wrong dates", _SET_THE_CLOCK
        )
    return Finding("ok", text)
