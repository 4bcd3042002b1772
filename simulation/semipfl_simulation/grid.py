"""Expands a grid into trials, and runs those that are not done yet."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from itertools import product
from typing import Any

from semipfl.core.errors import DataError, SettingsError
from semipfl.core.settings import parse_settings
from semipfl.methods import find_method
from semipfl.privacy.gaussian import DEFAULT_RELEASES
from semipfl_simulation.trial import Pretrained, Result, Runner, Start, Trial
from semipfl_simulation.workers import Workers


@dataclass(frozen=True)
class Grid:
    methods: Sequence[str]
    settings: Mapping[str, Any]
    labels_per_class: Sequence[int] = ()
    label_fractions: Sequence[float] = ()
    server_label_fractions: Sequence[float] = (1.0,)
    users: Sequence[int] = ()  # empty: all
    epsilons: Sequence[float] = ()
    privacy_releases: int = DEFAULT_RELEASES
    seeds: int = 1
    rounds: int | None = None
    unlabelled_users: float = 0.0
    share_statistics: bool = False
    plotted: bool = False

    def settings_by_method(self) -> dict[str, dict[str, Any]]:
        """Each method's settings in full. A key goes to every method that knows it."""
        models = {name: find_method(name).settings_model for name in self.methods}
        known = {key for model in models.values() for key in model.model_fields}
        settings = {}
        for name, model in models.items():
            foreign = known - model.model_fields.keys()
            own = {key: value for key, value in self.settings.items() if key not in foreign}
            settings[name] = parse_settings(model, own).model_dump(mode="json")
        return settings

    def runs(self, runner: Runner) -> list[list[Trial]]:
        """The trials of each run: one, or one for each subject that is left out."""
        devices = self._devices(runner)
        folds: Sequence[str | None] = devices if runner.protocol.leave_one_out else [None]
        labels: list[dict[str, Any]] = [{"labels_per_class": k} for k in self.labels_per_class]
        labels += [{"label_fraction": fraction} for fraction in self.label_fractions]
        return [
            [
                Trial(
                    start=Start(
                        method=method,
                        settings=settings,
                        seed=seed,
                        server_label_fraction=server_fraction,
                        left_out=left_out,
                    ),
                    users=users,
                    epsilon=epsilon,
                    privacy_releases=self.privacy_releases,
                    rounds=self.rounds,
                    unlabelled_users=self.unlabelled_users,
                    share_statistics=self.share_statistics,
                    plotted=self.plotted and seed == 0 and left_out == folds[0],
                    **device_labels,
                )
                for left_out in folds
            ]
            for method, settings in self.settings_by_method().items()
            for server_fraction, device_labels in product(self.server_label_fractions, labels)
            for users in self.users or [len(devices)]
            for epsilon in list[float | None](self.epsilons) or [None]
            for seed in range(self.seeds)
        ]

    def _devices(self, runner: Runner) -> list[str]:
        if len(runner.dataset.subjects) < 2:
            raise DataError("a simulation needs at least two subjects, and the data has one")
        devices = runner.devices
        if not devices:
            raise DataError(
                "no subject is left to be a device: one needs labelled recordings long enough "
                "for a training window and an evaluation window, and must not be a server subject"
            )
        if max(self.users, default=0) > len(devices):
            raise SettingsError(
                f"--users asks for {max(self.users)} devices, but the data has {len(devices)}"
            )
        return devices


def execute(trials: Sequence[Trial], workers: Workers) -> Iterator[tuple[Trial, Result]]:
    """Results as they finish. Each start is pre-trained once, and few are held at a time."""
    by_start: dict[str, list[Trial]] = {}
    for trial in sorted(trials, key=lambda trial: trial.start.left_out or ""):
        by_start.setdefault(trial.start.model_dump_json(), []).append(trial)
    groups = deque(by_start.values())
    ready: deque[tuple[Trial, Pretrained]] = deque()
    running: dict[Future[Any], Trial | list[Trial]] = {}
    while groups or ready or running:
        while len(running) < workers.count and (ready or groups):
            if ready:
                trial, pretrained = ready.popleft()
                running[workers.submit(Runner.run, trial, pretrained)] = trial
            else:
                group = groups.popleft()
                running[workers.submit(Runner.pretrain, group[0].start)] = group
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            job = running.pop(future)
            if isinstance(job, list):
                ready.extend((trial, future.result()) for trial in job)
            else:
                yield job, future.result()
