"""A device's earlier models, and the one that its owner has pinned.

Each is a hard link to what was once `model.spfl`, so keeping it writes no data.
"""

import filecmp
import logging
import os
import secrets
from pathlib import Path

from semipfl.core.errors import StateError
from semipfl.utils.files import sync, write_atomically

log = logging.getLogger(__name__)

MOST = 8
_LATEST = 3  # are always kept; the others are spread over the device's past


class KeptModels:
    def __init__(self, state_folder: Path) -> None:
        self.newest = state_folder / "model.spfl"
        self.pinned = state_folder / "pinned.spfl"
        self._folder = state_folder / "models"

    def in_use(self) -> Path:
        """The file to predict with."""
        return self.pinned if self.pinned.exists() else self.newest

    def numbered(self) -> dict[int, Path]:
        """The oldest first. A number is never used again."""
        paths = (path for path in self._folder.glob("*.spfl") if path.stem.isdecimal())
        return dict(sorted((int(path.stem), path) for path in paths))

    def number_of(self, model: Path) -> int | None:
        """The latest kept model that is the same as this file."""
        kept = reversed(self.numbered().items())
        return next((number for number, path in kept if _same(path, model)), None)

    def keep(self) -> None:
        """Keep the newest model, unless that has been done. It never fails the caller."""
        try:
            self._keep()
        except (OSError, StateError) as error:
            log.debug("the model is not kept: %s", error)

    def pin(self, model: Path) -> None:
        """Predict with this kept model from now on."""
        partial = self.pinned.with_name(f".partial-{secrets.token_hex(4)}")
        try:
            _link(model, partial)
            partial.replace(self.pinned)
        finally:
            partial.unlink(missing_ok=True)
        sync(self.pinned.parent)

    def unpin(self) -> bool:
        """Whether a model was pinned."""
        was_pinned = self.pinned.exists()
        self.pinned.unlink(missing_ok=True)
        sync(self.pinned.parent)
        return was_pinned

    def _keep(self) -> None:
        kept = self.numbered()
        last = max(kept, default=0)
        if not self.newest.exists() or (kept and _same(kept[last], self.newest)):
            return
        if not self._folder.is_dir():
            self._folder.mkdir(mode=0o700)
            if os.geteuid() == 0:  # `sudo semipfl model` must not lock the daemon out
                owner = self._folder.parent.stat()
                os.chown(self._folder, owner.st_uid, owner.st_gid)
        _link(self.newest, self._folder / f"{last + 1}.spfl")
        while len(paths := list(self.numbered().values())) > MOST:
            self._least_missed(paths).unlink()

    def _least_missed(self, paths: list[Path]) -> Path:
        """The one that leaves the smallest gap for its age, so that gaps grow with age."""
        times = [path.stat().st_mtime for path in paths]

        def gap(index: int) -> float:
            return (times[index + 1] - times[index - 1]) / max(1e-3, times[-1] - times[index - 1])

        free = (i for i in range(1, len(paths) - _LATEST) if not _same(paths[i], self.pinned))
        return paths[min(free, key=gap, default=0)]


def _link(model: Path, name: Path) -> None:
    try:
        os.link(model, name)
    except (FileExistsError, FileNotFoundError):
        raise
    except OSError:  # as on FAT, which has no links
        write_atomically(name, model.read_bytes())


def _same(one: Path, other: Path) -> bool:
    """By content too, since a copied folder has lost its links."""
    try:
        return one.samefile(other) or filecmp.cmp(one, other, shallow=False)
    except FileNotFoundError:
        return False
