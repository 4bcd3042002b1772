"""Fetches a public data set's archive into a cache. It stays packed, since readers open it so."""

import os
import tempfile
import urllib.error
import urllib.request
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from http.client import HTTPException
from pathlib import Path
from typing import BinaryIO

from semipfl import __version__
from semipfl.core.errors import DataError, SettingsError
from semipfl.datasets.catalogue import PublicSet, recognise
from semipfl.io.files import archive_entries, disk_entry
from semipfl.preprocessing import limits

_PATIENCE_SECONDS = 60
BLOCK_BYTES = 2**18

# Wraps the blocks to show progress. It is given them and their total bytes, 0 if unknown.
Progress = Callable[[Iterator[bytes], int], AbstractContextManager[Iterable[bytes]]]


def default_cache() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "semipfl"


def cached_file(public: PublicSet, cache: Path) -> Path:
    return cache / (public.key + (".tar.gz" if public.download.endswith(".tar.gz") else ".zip"))


def download(
    public: PublicSet, cache: Path, url: str | None = None, progress: Progress | None = None
) -> Path:
    """Return the cached archive, which appears only once it is whole and holds the set."""
    if not public.download:
        raise DataError(f"{public.key} cannot be downloaded here ({public.terms}): {public.page}")
    target = cached_file(public, cache)
    if target.is_file():
        return target
    url = url or public.download
    if not url.startswith(("http://", "https://")):
        raise SettingsError(f"--url must begin with http:// or https://, and is {url}")
    cache.mkdir(parents=True, exist_ok=True)
    advice = f"Get it from {public.page} and give its path in place of SRC"
    with tempfile.TemporaryDirectory(dir=cache, prefix=".partial-") as folder:
        partial = Path(folder, target.name)
        try:
            with partial.open("wb") as file:
                _fetch(url, file, progress)
        except (OSError, HTTPException, ValueError) as error:
            reason = error.reason if type(error) is urllib.error.URLError else error
            raise DataError(f"cannot download {url}: {reason}. {advice}") from None
        _check(partial, public, url)
        partial.replace(target)
    return target


def _fetch(url: str, file: BinaryIO, progress: Progress | None) -> None:
    request = urllib.request.Request(url, headers={"User-Agent": f"semipfl/{__version__}"})
    with urllib.request.urlopen(request, timeout=_PATIENCE_SECONDS) as response:
        size = int(response.headers.get("Content-Length") or 0)
        _refuse_oversize(size)
        blocks = iter(lambda: response.read(BLOCK_BYTES), b"")
        with progress(blocks, size) if progress else nullcontext(blocks) as shown:
            for block in shown:
                file.write(block)
                _refuse_oversize(file.tell())
        if file.tell() < size:
            raise ValueError(f"the connection ended after {file.tell():,} of {size:,} bytes")


def _refuse_oversize(size: int) -> None:
    if size > limits.FILE_BYTES:
        raise ValueError(f"it is over the limit of {limits.FILE_BYTES >> 30} GiB")


def _check(path: Path, public: PublicSet, url: str) -> None:
    """The publishers give no checksums, so go by the content. Reading checks each file's CRC."""
    with archive_entries(replace(disk_entry(path), shown=url)) as entries:
        if recognise(entries) is not public and all(e.name != public.inner for e in entries):
            raise DataError(f"{url} does not hold {public.key}; get it from {public.page}")
