"""Runs a whole grid: resumes it, spreads it over workers, and gathers its runs."""

from collections.abc import Callable
from contextlib import AbstractContextManager

from semipfl_simulation.grid import Grid, execute
from semipfl_simulation.progress import Progress
from semipfl_simulation.results import Run, describe, make_run
from semipfl_simulation.trial import Runner
from semipfl_simulation.workers import Workers, available_cores, local_workers


def run_grid(
    runner: Runner,
    grid: Grid,
    progress: Progress,
    say: Callable[[str], None],
    jobs: int | None = None,
    ray_address: str | None = None,
) -> list[Run]:
    """The runs in the grid's order, wherever and in whatever order they were computed."""
    runs = grid.runs(runner)
    total = sum(map(len, runs))
    missing = [trial for folds in runs for trial in folds if trial not in progress]
    done = total - len(missing)
    if len(progress):
        others = len(progress) - done
        stale = f"; {others} made from other data or settings are not used" if others else ""
        say(f"Resuming from {progress.path}: {done} of {total} runs are done{stale}")
    if missing:
        with _workers(runner, len(missing), jobs, ray_address) as workers:
            for number, (trial, result) in enumerate(execute(missing, workers), done + 1):
                progress.add(trial, result)
                run = make_run(trial, [result], runner.protocol)
                left_out = f", {trial.start.left_out} left out" if trial.start.left_out else ""
                say(
                    f"[{number}/{total}] {describe(run)}, seed {run['seed']}{left_out}: "
                    f"F1 {100 * run['macro_f1']:.1f}{' (leaky)' if run['leaky'] else ''} "
                    f"in {run['seconds']:.1f} s"
                )
    return [
        make_run(folds[0], [progress[trial] for trial in folds], runner.protocol) for folds in runs
    ]


def _workers(
    runner: Runner, trials: int, jobs: int | None, ray_address: str | None
) -> AbstractContextManager[Workers]:
    if ray_address is None:
        return local_workers(runner, min(jobs or available_cores(), trials))
    from semipfl_simulation.ray_workers import ray_workers

    return ray_workers(runner, ray_address, jobs)
