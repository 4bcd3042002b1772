"""Limits the threads of the numeric libraries, whose defaults swamp a board."""

import os

from threadpoolctl import threadpool_limits


def limit_threads(count: int) -> None:
    # The variables reach libraries that load later, such as torch, and child processes.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = str(count)
    threadpool_limits(count)
