"""The demo's smartwatch recordings, which ship inside the seglearn package."""

import hashlib
import importlib.util
import io
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from semipfl.core.errors import DataError, require_extra
from semipfl.datasets.pickles import load_arrays
from semipfl.io.files import Entry
from semipfl.preprocessing.streams import Interval, Reading, Session, Stream, axes

_SHA256 = "eb122f23cdf06ef6bd6c6c5312958ec5cf9d038e2e6d457b8081662c75a42537"
_RATE_HZ = 50.0
_PAUSE_SECONDS = 10  # the file has no times, so its recordings are laid out with this between


def demo_file() -> Path:
    require_extra("demo", "The demo data", "seglearn")
    spec = importlib.util.find_spec("seglearn")  # importing it would load scikit-learn
    return Path(spec.origin if spec and spec.origin else "").parent / "data" / "watch_dataset.npy"


def read(entries: list[Entry], reading: Reading) -> Iterator[Session]:
    content = entries[0].read()
    if hashlib.sha256(content).hexdigest() != _SHA256:
        raise DataError(
            f"{entries[0].shown} is not the file that the demo expects (its SHA-256 differs); "
            "run: pip install --force-reinstall --no-deps seglearn==1.2.5"
        )
    file = io.BytesIO(content)
    np.lib.format.read_magic(file)
    np.lib.format.read_array_header_1_0(file)
    (data,) = load_arrays(file, entries[0].shown)
    clocks: dict[str, float] = {}
    for values, label, number in zip(data["X"], data["y"], data["subject"], strict=True):
        subject = str(number)
        if reading.wants_subject(subject):
            start = clocks.get(subject, 0.0)
            end = start + len(values) / _RATE_HZ
            clocks[subject] = float(round(end) + _PAUSE_SECONDS)
            stream = Stream(
                axes("accel") + axes("gyro"),
                ["g"] * 3 + ["rad/s"] * 3,
                np.array(values, dtype=np.float32, order="C"),
                rate=_RATE_HZ,
                start=start,
            )
            interval = Interval(start, end, reading.label_code(data["y_labels"][label]))
            yield Session(subject, "demo", [stream], [interval], origin=0.0)
