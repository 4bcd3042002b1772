"""Damaged wearables' files and label files end in a result or in a clear error."""

import random
import re
import struct
import zipfile

import numpy as np
import pytest

from semipfl.core.errors import SemiPFLError
from support.sensor_files import FORMS, mutated, put, read, samples, zipped

NAMES = [
    *(path.name for path in sorted(FORMS.iterdir()) if path.is_file()),
    "edgeimpulse/training/wave.0001.json",
    "edgeimpulse_csv/wave.0001.csv",
    "polar/Polar_Sense_0001_20240315_090000_ACC.txt",
    "sensorlogger_watch/WristMotion.csv",
    *(f"labels/{path.name}" for path in sorted((FORMS / "labels").iterdir())),
]


def damaged(name, rng):
    """The damage gets past a zip's and a block's checksums, so that it reaches the parser."""
    content = (FORMS / name).read_bytes()
    if name.endswith(".gt3x"):
        with zipfile.ZipFile(FORMS / name) as archive:
            members = {member: archive.read(member) for member in archive.namelist()}
        member = rng.choice(sorted(members))
        return zipped(members | {member: mutated(members[member], rng)})
    if name.endswith(".cwa") and rng.random() < 0.7:
        data = bytearray(content)
        first = 512 * rng.randrange(2, 7)
        for _ in range(3):
            data[first + rng.randrange(2, 30)] = rng.randrange(256)
        struct.pack_into(
            "<H", data, first + 510, -sum(struct.unpack_from("<255H", data, first)) % 2**16
        )
        return bytes(data)
    lines = content.splitlines(keepends=True)
    return mutated(b"".join(lines[: 110 if "geneactiv" in name else 25]), rng)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("runs", [12, pytest.param(300, marks=pytest.mark.long)])
@pytest.mark.parametrize("name", NAMES)
def test_a_damaged_form(tmp_path, name, runs):
    rng = random.Random(name)
    for _ in range(runs):
        path = put(tmp_path / name, damaged(name, rng))
        try:
            if name.startswith("labels/"):
                dataset = read(FORMS / "labels/walk.csv", label_file=str(path))
            else:
                dataset = read(path, rate=50 if "blocks" in name else None)
        except SemiPFLError as error:
            message = str(error)
        else:
            assert np.isfinite(samples(dataset)).all()
            message = "".join(dataset.warnings)
        assert len(message) < 3000
        assert not re.search("[\0\x1b]", message)
