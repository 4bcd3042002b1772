"""Runs a grid's trials on a Ray cluster that is already up. Ray repeats those of a dead worker."""

import logging
import os
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any
from urllib.parse import urlsplit

import ray
from ray.exceptions import RayError, RayTaskError

from semipfl import __version__
from semipfl.core.errors import SemiPFLError, SettingsError
from semipfl_simulation.trial import Runner
from semipfl_simulation.workers import Workers

_RETRIES = 3
_CONNECT_SECONDS = 10


@contextmanager
def ray_workers(runner: Runner, address: str, count: int | None) -> Iterator[Workers]:
    if address != "auto":
        _require_listener(address)
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    try:
        ray.init(address, logging_level=logging.ERROR, log_to_driver=False)
    except (ConnectionError, RuntimeError, ValueError) as error:
        raise SettingsError(f"cannot join the Ray cluster at {address}: {error}") from None
    try:
        # In a list, so that Ray hands over the reference and a worker fetches the data only once.
        data = [ray.put((runner.dataset, runner.protocol))]
        task = ray.remote(num_cpus=1, max_retries=_RETRIES)(_call)
        yield Workers(
            lambda job, *arguments: task.remote(__version__, data, job, *arguments).future(),
            count or max(1, int(ray.cluster_resources().get("CPU", 0))),
        )
    except RayError as error:
        cause = error.cause if isinstance(error, RayTaskError) else error
        if isinstance(cause, SemiPFLError):
            raise cause from None
        last_line = (str(cause).strip().splitlines() or [""])[-1]
        raise SemiPFLError(f"a run failed on Ray: {type(cause).__name__}: {last_line}") from None
    finally:
        ray.shutdown()


def _require_listener(address: str) -> None:
    """Ray itself would retry a wrong address for minutes."""
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        host = parts.hostname
        port = parts.port
    except ValueError:
        host = port = None
    if not host or not port:
        raise SettingsError(f"--ray takes HOST:PORT of a running cluster or auto, not '{address}'")
    try:
        socket.create_connection((host, port), _CONNECT_SECONDS).close()
    except OSError as error:
        raise SettingsError(f"no Ray cluster at {address}: {error.strerror or error}") from None


def _call(version: str, data: list[Any], job: Callable[..., Any], *arguments: Any) -> Any:
    if version != __version__:
        raise SettingsError(f"a Ray worker has semipfl {__version__}, and this machine {version}")
    return job(_runner(data[0]), *arguments)


@lru_cache(maxsize=1)
def _runner(data: Any) -> Runner:
    return Runner(*ray.get(data))
