"""The first release's own code, taken from git, to run beside today's."""

import io
import os
import subprocess
import tarfile
from pathlib import Path

from support.tools import require

FIRST_RELEASE_COMMIT = "1e75b88"
_FOLDERS = ("common", "server", "client", "cli")


def unpack_first_release(folder):
    """The variables with which `python -m semipfl_cli` runs the first release."""
    command = ["git", "archive", FIRST_RELEASE_COMMIT, *_FOLDERS]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True)
    require(done.returncode == 0, f"the commit {FIRST_RELEASE_COMMIT} (git fetch --unshallow)")
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(folder)
    return {"PYTHONPATH": os.pathsep.join(str(folder / name) for name in _FOLDERS)}
