"""Small sensor files for the readers' tests."""

import io
import json
import zipfile
from pathlib import Path

import numpy as np
from click.testing import CliRunner

from semipfl.loading.source import read_source
from semipfl.preprocessing.options import ReadOptions
from semipfl_cli.commands import inspect

FORMS = Path(__file__).parents[1] / "fixtures" / "forms"
HEADER = ["time", "accel_x", "accel_y", "accel_z", "label"]


def clean_rows(count=200, rate=50, seed=0):
    values = np.random.default_rng(seed).normal((0, 0, 9.8), 1, (count, 3))
    return [
        [f"{i / rate:.3f}", *(f"{v:.4f}" for v in row), "walk" if i < count // 2 else "café stop"]
        for i, row in enumerate(values)
    ]


def as_text(rows, header=HEADER, separator=",", end="\n"):
    return "".join(
        separator.join(map(str, row)) + end for row in [*([header] if header else []), *rows]
    )


def put(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def read(source, **options):
    return read_source(source, ReadOptions(**options))


def inspected(*arguments):
    result = CliRunner().invoke(inspect.command, [*map(str, arguments), "--json"])
    assert result.exit_code == 0, result.exception
    return json.loads(result.stdout)


def samples(dataset):
    return np.concatenate([recording.samples for recording in dataset.recordings])


def labels(dataset):
    names = [name.lower() for name in dataset.classes] + [""]
    return [names[code] for recording in dataset.recordings for code in recording.labels]


def warned(dataset, text):
    return any(text in warning for warning in dataset.warnings)


LITTER = [
    *(bytes([c]) for c in b'\n\r\0,;\t" .-#e9[=\xff'),
    b"nan",
    b"1e308",
    b"-1e19",
    b"9" * 30,
    b"time",
]


def mutated(content, rng):
    data = bytearray(content.encode() if isinstance(content, str) else content)
    for _ in range(rng.choice([1, 2, 8])):
        first = rng.randrange(min(len(data), rng.choice([40, 10**6])) + 1)
        other = rng.randrange(len(data) + 1)
        patch = rng.choice([b"", rng.choice(LITTER), rng.randbytes(1), data[other : other + 30]])
        data[first : first + rng.choice([0, 1, 1, 1, 5, 40, 10**6])] = patch
    return bytes(data)
