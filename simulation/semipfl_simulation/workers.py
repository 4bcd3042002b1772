"""Where a grid's trials run: in this process, in local processes, or on a Ray cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass
from multiprocessing.connection import wait
from typing import Any

from semipfl.core.errors import SemiPFLError
from semipfl.core.recording import Dataset
from semipfl_simulation.benchmark import Protocol
from semipfl_simulation.trial import Runner

_runner: Runner  # of this worker process


@dataclass(frozen=True)
class Workers:
    submit: Callable[..., Future[Any]]  # a method of Runner, then its arguments
    count: int


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def local_workers(runner: Runner, count: int) -> Iterator[Workers]:
    if count == 1:
        yield Workers(lambda job, *arguments: _finished(job(runner, *arguments)), 1)
        return
    context = multiprocessing.get_context("spawn")
    watched, lifeline = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(count, context, _start, (runner.dataset, runner.protocol, watched))
    try:
        yield Workers(lambda job, *arguments: pool.submit(_call, job, *arguments), count)
    except BrokenProcessPool:
        raise SemiPFLError(
            "a worker process died, perhaps for lack of memory. Try fewer --jobs"
        ) from None
    finally:
        lifeline.close()
        pool.shutdown(cancel_futures=True)


def _finished(value: Any) -> Future[Any]:
    future: Future[Any] = Future()
    future.set_result(value)
    return future


def _start(dataset: Dataset, protocol: Protocol, watched: Any) -> None:
    global _runner
    _runner = Runner(dataset, protocol)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent reports it
    threading.Thread(target=_exit_with_parent, args=(watched,), daemon=True).start()


def _exit_with_parent(watched: Any) -> None:
    """The pipe closes when the parent is done or killed, so no worker is left training."""
    wait([watched])
    os._exit(0)


def _call(job: Callable[..., Any], *arguments: Any) -> Any:
    return job(_runner, *arguments)
