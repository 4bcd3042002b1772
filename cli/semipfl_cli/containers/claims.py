"""Gives each of several identical containers its own folder on the volume that they share."""

import fcntl
import os
from collections.abc import Iterable
from pathlib import Path


def claim_first_free(volume: Path, names: Iterable[str]) -> Path | None:
    """The claim outlives `exec`, and the kernel frees it however the process ends."""
    for name in names:
        folder = volume / name
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        descriptor = os.open(folder / "claim", os.O_CREAT | os.O_WRONLY, 0o600)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
        else:
            os.set_inheritable(descriptor, True)
            return folder
    return None
