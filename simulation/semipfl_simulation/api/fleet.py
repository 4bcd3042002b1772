"""A coordinator and its devices in a notebook."""

import importlib
import importlib.util
import logging
import secrets
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from pydantic import Field
from threadpoolctl import threadpool_limits

from semipfl.core.errors import DataError
from semipfl.core.method import AnyMethod, Examples
from semipfl.core.settings import Settings, parse_settings
from semipfl.core.windows import Windows
from semipfl.loading.for_task import read_for_task
from semipfl.methods import DEFAULT_METHOD, make_method
from semipfl.preprocessing.names import listing
from semipfl.preprocessing.quality import count_flags, describe_flags, flag_windows
from semipfl.preprocessing.reference_task import (
    DEFAULT_WINDOW_SECONDS,
    make_task,
    reference_windows,
    usable_windows,
)
from semipfl.utils.subsampling import evenly
from semipfl_client.model_check import require_working
from semipfl_client.store import Assignment
from semipfl_simulation.api.reading import as_recordings
from semipfl_simulation.api.recordings import as_part, window_seconds
from semipfl_simulation.api.trained_model import TrainedModel
from semipfl_simulation.federation import Federation

log = logging.getLogger(__name__)

_NEWCOMER = "the wearer"
_PROBES = 8
_SAME_ANSWER = 1e-6


class RunOptions(Settings):
    method: str = DEFAULT_METHOD
    settings: dict[str, Any] | None = None
    seed: int = Field(default=0, ge=0, lt=2**63)
    rounds: int | None = Field(default=None, ge=0)


def fit(
    reference: Any,
    *,
    method: str = DEFAULT_METHOD,
    settings: Mapping[str, Any] | None = None,
    window: float = DEFAULT_WINDOW_SECONDS,
    seed: int = 0,
    **options: Any,
) -> "Fleet":
    """Pre-train on labelled people, as `semipfl server` does when it first starts.

    Args:
        reference: `Recordings` with at least two classes, or what `read` takes, with its `options`.
        method: As for `--method`.
        settings: The method's, as for `--set`.
        window: Its length in seconds.
        seed: The same seed and data give the same models.

    Returns:
        A `Fleet` with no devices yet.
    """
    run = parse_settings(RunOptions, {"method": method, "settings": settings, "seed": seed})
    dataset = as_recordings(reference, options)._dataset
    task = make_task(dataset, window_seconds(window))
    made = make_method(run.method, task, run.settings)
    return Fleet(made, reference_windows(dataset, task), run.seed)


class Fleet:
    """The deployed coordinator and devices, joined in this process. Make one with `semipfl.fit`.

    Attributes:
        classes: The reference's labels. Devices may have these, or none.
    """

    def __init__(self, method: AnyMethod, reference: Mapping[str, Windows], seed: int) -> None:
        self.classes = method.task.classes
        self._reference = reference
        self._examples: dict[str, Examples] = {}
        self._assignment = Assignment(
            run_id=secrets.token_hex(16),
            method=method.name,
            settings=method.settings.model_dump(mode="json"),
            task=method.task,
        )
        with _one_thread():
            self._federation = Federation(method, reference, seed)

    def __repr__(self) -> str:
        federation = self._federation
        return (
            f"<Fleet: {federation.method.name}, {len(federation.devices)} devices, "
            f"{federation.rounds_completed} rounds>"
        )

    def run(
        self, wearers: Any, *, rounds: int | None = None, **options: Any
    ) -> dict[str, TrainedModel]:
        """Give each subject a device, train, and return every device's model by its subject.

        `wearers` is `Recordings` with any number of labels, or what `read` takes, with its
        `options`. `rounds` counts those of all devices, and defaults to the method's own number.
        Another call trains on, and replaces the data of the subjects that it names again.
        """
        return self._run(self._windows_by_subject(wearers, options), rounds)

    def personalise(self, wearer: Any = None, **options: Any) -> TrainedModel:
        """Return the model of a device that joins now. The fleet learns nothing from it.

        `wearer` is one person's `Recordings` with any number of labels, or what `read` takes, with
        its `options`. Without it, the model is that of a device that has recorded nothing; a
        method that has no such model, as `local-only`, is fitted to the reference.
        """
        if wearer is None:
            return self._shared_model()
        windows = self._windows_by_subject(wearer, options)
        if len(windows) > 1:
            raise DataError(f"a model is for one wearer: select one of {listing(windows)}")
        return self._personalise(*windows.values())

    def _windows_by_subject(self, data: Any, options: Mapping[str, Any]) -> dict[str, Windows]:
        task = self._assignment.task
        recordings = as_recordings(data, options)
        windows = {}
        for name in recordings.subjects:
            try:
                dataset = read_for_task(as_part(recordings.select(name)), None, task)
                windows[name] = usable_windows(dataset, task)
            except DataError as error:
                error.args = (f"subject {name}: {error}",)
                raise
            for warning in dataset.warnings:
                log.warning("warning: subject %s: %s", name, warning)
        return windows

    def _run(self, wearers: Mapping[str, Windows], rounds: int | None) -> dict[str, TrainedModel]:
        federation = self._federation
        rounds = parse_settings(RunOptions, {"rounds": rounds}).rounds
        count = len({*federation.devices, *wearers})
        if count < (fewest := federation.method.fewest_devices()) and rounds != 0:
            raise DataError(f"a round of these settings takes {fewest} devices; there are {count}")
        with _one_thread():
            examples = {name: self._usable(name, own) for name, own in wearers.items()}
            self._examples |= examples
            for name, own in examples.items():
                if name in federation.devices:
                    federation.devices[name].set_examples(own)
                    federation.devices[name].refit()
                else:
                    federation.add_device(name, own)
            federation.run(rounds)
            return {
                name: self._checked(name, self._model(federation, name))
                for name in federation.devices
            }

    def _personalise(self, windows: Windows) -> TrainedModel:
        with _one_thread():
            return self._checked(_NEWCOMER, self._deliver(self._usable(_NEWCOMER, windows)))

    def _shared_model(self) -> TrainedModel:
        method = self._federation.method
        first = next(iter(self._reference.values()))
        with _one_thread():
            with suppress(DataError):  # a model that cannot compute counts as none
                model = self._deliver(method.examples(first.select(slice(0))))
                if self._tells_windows_apart(model):
                    return model
            people = [vars(method.examples(own)).values() for own in self._reference.values()]
            pooled = Examples(*map(np.concatenate, zip(*people, strict=True)))
            return self._checked("a newcomer", self._deliver(pooled))

    def _tells_windows_apart(self, model: TrainedModel) -> bool:
        first = next(iter(self._reference.values()))
        probes = first.select(evenly(np.arange(len(first)), _PROBES)).values()
        return bool(np.ptp(model.probabilities(probes), axis=0).max() > _SAME_ANSWER)

    def _checked(self, name: str, model: TrainedModel) -> TrainedModel:
        if not self._tells_windows_apart(model):
            log.warning(
                "warning: the model of %s gives every window the same answer: %s needs more "
                "labels, or more rounds with devices",
                name,
                model.method.name,
            )
        return model

    def _deliver(self, examples: Examples) -> TrainedModel:
        """From a copy of the coordinator, so that no call affects the next."""
        fleet = self._federation
        apart = Federation(fleet.method, self._reference, fleet.seed, fleet.coordinator.state())
        apart.add_device(_NEWCOMER, examples)
        apart.deliver_models()
        return self._model(apart, _NEWCOMER)

    def _usable(self, name: str, windows: Windows) -> Examples:
        flags = flag_windows(windows, self._assignment.task)
        if flags.any():
            flagged = describe_flags(count_flags(flags), len(flags))
            if flags.all():
                raise DataError(f"{name} has nothing to train on: {flagged}")
            log.warning("warning: %s: %s, and are not trained on", name, flagged)
        return self._federation.method.examples(windows.select(flags == 0))

    def _model(self, federation: Federation, name: str) -> TrainedModel:
        model = federation.model(name)
        require_working(federation.method, model)
        return TrainedModel(self._assignment, model)

    def __getstate__(self) -> dict[str, Any]:
        """Algorithms are pickled as the messages that their hosts store."""
        federation = self._federation
        server = federation.coordinator
        devices = {
            name: (algorithm.state(), server.device_state(name))
            for name, algorithm in federation.devices.items()
        }
        counters = {k: v for k, v in vars(federation).items() if isinstance(v, int | Counter)}
        return {**vars(self), "_federation": (server.state(), devices, counters)}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        vars(self).update(stored)
        state, devices, counters = stored["_federation"]
        method = self._assignment.make_method()
        self._federation = federation = Federation(method, self._reference, counters["seed"], state)
        vars(federation).update(counters)
        for name, (own, on_server) in devices.items():
            algorithm = federation.add_device(name, self._examples[name])
            algorithm.restore(own)
            algorithm.set_examples(self._examples[name])
            if on_server is not None:
                federation.coordinator.restore_device(name, on_server)


@contextmanager
def _one_thread() -> Iterator[None]:
    """Sums depend on the number of threads. The user's own setting comes back afterwards."""
    if importlib.util.find_spec("torch") is not None:
        importlib.import_module("torch")  # only a library that is loaded can be limited
    with threadpool_limits(1):
        yield
