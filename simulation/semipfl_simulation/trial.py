"""One cell of a grid: train a fleet, then score each device on windows that it never saw."""

import sys
import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from semipfl.core.errors import SemiPFLError
from semipfl.core.method import (
    AnyMethod,
    ClassMeansSharing,
    DeviceOptions,
    Examples,
    PrivacyMechanism,
)
from semipfl.core.recording import Dataset
from semipfl.core.settings import Settings
from semipfl.core.windows import Windows
from semipfl.methods import make_method
from semipfl.privacy.gaussian import DEFAULT_RELEASES, GaussianMechanism
from semipfl.utils.scoring import confidence_auroc, score
from semipfl.utils.seeds import derive_seed
from semipfl.utils.threads import limit_threads
from semipfl.wire.codec import pack, unpack
from semipfl_simulation.benchmark import Benchmark, Protocol, Split
from semipfl_simulation.embeddings import sample_embeddings
from semipfl_simulation.federation import Federation
from semipfl_simulation.protocol import keep_label_fraction, keep_labels, share_of

Result = dict[str, Any]  # plain JSON, since it is stored and crosses machines


class Start(Settings):
    """All that pre-training depends on. Trials with the same start share it."""

    method: str
    settings: dict[str, Any] = {}  # noqa: RUF012 (pydantic copies defaults)
    seed: int = 0
    server_label_fraction: float = 1.0
    left_out: str | None = None


class Trial(Settings):
    start: Start
    labels_per_class: int | None = None
    label_fraction: float = 0.0  # applies when labels_per_class is None
    users: int | None = None  # None: all
    unlabelled_users: float = 0.0
    rounds: int | None = None  # None: the method's own number
    share_statistics: bool = False
    class_means: ClassMeansSharing = "send"
    epsilon: float | None = None
    privacy_releases: int = DEFAULT_RELEASES
    plotted: bool = False


@dataclass(frozen=True)
class Pretrained:
    state: bytes
    seconds: float


class Runner:
    """Runs trials on one data set, and caches features between them."""

    def __init__(self, dataset: Dataset, protocol: Protocol) -> None:
        self.dataset = dataset
        self.protocol = protocol
        self._benchmark: Benchmark | None = None

    @cached_property
    def devices(self) -> list[str]:
        """The subjects that can be scored."""
        if self.protocol.server_subjects:
            return list(self.benchmark().devices)
        return [name for name in self.dataset.subjects if name in self.benchmark(name).devices]

    def benchmark(self, left_out: str | None = None) -> Benchmark:
        others = tuple(subject for subject in self.dataset.subjects if subject != left_out)
        servers = self.protocol.server_subjects or others
        if self._benchmark is None or self._benchmark.protocol.server_subjects != servers:
            protocol = self.protocol.model_copy(update={"server_subjects": servers})
            self._benchmark = Benchmark(self.dataset, protocol)
        return self._benchmark

    def pretrain(self, start: Start) -> Pretrained:
        """The server's state before any round, for trials with this start to share."""
        method, reference = self._prepare(start)
        began = time.perf_counter()
        state = pack(method.coordinator(reference, start.seed).state())
        return Pretrained(state, time.perf_counter() - began)

    def train(self, trial: Trial, pretrained: Pretrained | None = None) -> Federation:
        """Enrol the trial's devices and run its rounds. A left-out device joins afterwards."""
        start = trial.start
        method, reference = self._prepare(start)
        state = unpack(pretrained.state, "the pre-trained state") if pretrained else None
        federation = Federation(method, reference, start.seed, state)
        for name, labelled in self._fleet(trial).items():
            if name != start.left_out:
                self._enrol(federation, trial, name, labelled)
        federation.run(trial.rounds)
        if start.left_out is not None:
            self._enrol(federation, trial, start.left_out, self._fleet(trial)[start.left_out])
            federation.deliver_models()
        return federation

    def run(self, trial: Trial, pretrained: Pretrained | None = None) -> Result:
        """Train, and return the costs and each device's scores."""
        start = trial.start
        fleet = self._fleet(trial)
        method, _ = self._prepare(start)
        # Before the clock starts, so that it makes no difference whether features are cached.
        benchmark = self.benchmark(start.left_out)
        parts = {name: benchmark.parts(method, name, start.seed) for name in fleet}
        began = time.perf_counter()
        federation = self.train(trial, pretrained)
        seconds = time.perf_counter() - began + (pretrained.seconds if pretrained else 0.0)
        scored = list(fleet) if start.left_out is None else [start.left_out]
        evaluation = {name: parts[name][1] for name in scored}
        return {
            "rounds": federation.rounds_completed,
            "seconds": seconds,
            "bytes_down": federation.bytes_down,
            "bytes_up": federation.bytes_up,
            "per_user": {
                name: {**_score(federation, name, part), "unlabelled": not fleet[name]}
                for name, part in evaluation.items()
            },
            "embeddings": sample_embeddings(federation, evaluation) if trial.plotted else None,
        }

    def _prepare(self, start: Start) -> tuple[AnyMethod, Mapping[str, Windows]]:
        _use_one_thread()
        benchmark = self.benchmark(start.left_out)
        method = make_method(start.method, benchmark.task, start.settings)
        benchmark.share_feature_cache(method)
        reference = benchmark.reference
        for windows in reference.values():
            method.transform_all(windows)
        if start.server_label_fraction < 1:
            reference = {
                name: keep_label_fraction(
                    windows, start.server_label_fraction, derive_seed(start.seed, "labels", name)
                )
                for name, windows in reference.items()
            }
        return method, reference

    def _fleet(self, trial: Trial) -> dict[str, bool]:
        """The devices in the data's order, and whether each has labels."""
        names = list(self.benchmark(trial.start.left_out).devices)
        drawn = sorted(names, key=lambda name: derive_seed(trial.start.seed, "fleet", name))
        drawn = drawn[: trial.users]
        unlabelled = drawn[: share_of(len(drawn), trial.unlabelled_users)]
        return {name: name not in unlabelled for name in names if name in drawn}

    def _enrol(self, federation: Federation, trial: Trial, name: str, labelled: bool) -> None:
        benchmark = self.benchmark(trial.start.left_out)
        training, _ = benchmark.parts(federation.method, name, trial.start.seed)
        seed = derive_seed(trial.start.seed, "labels", name)
        if not labelled:
            windows = keep_labels(training.windows, 0, seed)
        elif trial.labels_per_class is None:
            windows = keep_label_fraction(training.windows, trial.label_fraction, seed)
        else:
            windows = keep_labels(training.windows, trial.labels_per_class, seed)
        examples = Examples(training.inputs, windows.labels, windows.follows)
        privacy = PrivacyMechanism()
        if trial.epsilon is not None:
            privacy = GaussianMechanism(trial.epsilon, releases=trial.privacy_releases)
        options = DeviceOptions(privacy, trial.share_statistics, trial.class_means)
        federation.add_device(name, examples, options)


def _score(federation: Federation, name: str, evaluation: Split) -> Result:
    method = federation.method
    probabilities = method.load_model(federation.model(name)).probabilities(evaluation.inputs)
    if not np.isfinite(probabilities).all():
        raise SemiPFLError(f"{method.name} diverged: the model of '{name}' predicts NaN")
    scores = score(evaluation.windows.labels, probabilities)
    return {
        "macro_f1": scores.macro_f1,
        "kappa": scores.kappa,
        "calibration_error": scores.calibration_error,
        "auroc": confidence_auroc(evaluation.windows.labels, probabilities),
        "fit": federation.devices[name].round_metrics().fit,
        "windows": scores.windows,
        "confusion": scores.confusion.tolist(),
    }


def _use_one_thread() -> None:
    """Sums depend on the number of threads, so one thread keeps results alike on any worker."""
    limit_threads(1)
    if "torch" in sys.modules:
        sys.modules["torch"].set_num_threads(1)
