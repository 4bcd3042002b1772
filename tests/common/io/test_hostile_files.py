"""Limits, property tests and a seeded fuzz run. Any input ends in a result or a clear error."""

import gzip
import os
import pickle
import random
import re
import tarfile

import click
import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from semipfl.core.errors import DataError, SemiPFLError
from semipfl.datasets.decimals import parse_decimals
from semipfl.loading.summary import summarise
from semipfl.preprocessing import limits
from semipfl_cli.config import add_config_sources
from semipfl_cli.data_options import data_options
from support.sensor_files import (
    HEADER,
    as_text,
    clean_rows,
    labels,
    mutated,
    put,
    read,
    samples,
    zipped,
)

ROWS = clean_rows(30)
CLEAN = as_text(ROWS)
seeded = settings(max_examples=60, derandomize=True, deadline=None, database=None)


@pytest.mark.parametrize("name", ["../evil.csv", "/tmp/evil.csv", "a\\..\\..\\evil.csv"])
def test_a_member_that_points_outside_is_refused(tmp_path, name):
    with pytest.raises(DataError, match="outside the archive"):
        read(put(tmp_path / "in" / "a.zip", zipped({name: CLEAN})))
    assert not list(tmp_path.rglob("evil.csv"))


def test_links_in_a_tar_are_not_followed(tmp_path):
    link = tarfile.TarInfo("a.csv")
    link.type = tarfile.SYMTYPE
    link.linkname = str(put(tmp_path / "private.csv", CLEAN))
    with tarfile.open(tmp_path / "a.tar", "w") as archive:
        archive.addfile(link)
    with pytest.raises(DataError, match="no recordings"):
        read(tmp_path / "a.tar")


def test_a_pickle_runs_no_code(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    with pytest.raises(DataError, match="refused"):
        read(put(tmp_path / "S2.pkl", pickle.dumps({"signal": Trap()})))
    assert not (tmp_path / "ran").exists()


def test_the_limits_refuse(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "EXPANSION_FLOOR_BYTES", 2**16)
    bomb = b"time,x\n" + b"0,0\n" * 2**19
    files = {
        "a.zip": zipped({"a.csv": bomb}),
        "a.csv.gz": gzip.compress(bomb),
        "deep.zip": zipped({"b.zip": zipped({"c.zip": zipped({"d.zip": zipped({})})})}),
        "line.csv": "x" * 2**21,
        "wide.csv": as_text([range(3000)] * 3, ["time", *(f"c{i}" for i in range(2999))]),
    }
    for name, content in files.items():
        with pytest.raises(DataError, match="limit"):
            read(put(tmp_path / name, content))
    with pytest.raises(DataError, match="would become"):
        read(put(tmp_path / "a.csv", CLEAN), rate=1e6)


@seeded
@given(
    st.lists(st.floats(width=32, allow_nan=False) | st.floats(-9, 9), min_size=1),
    st.integers(0, 26),
)
def test_the_fast_decimal_parser_agrees_with_python(values, digits):
    texts = [text for value in values for text in (repr(value), f"{value:.{digits}f}")]
    parsed = parse_decimals(
        as_text(zip(texts[::2], texts[1::2], strict=True), None, " ").encode(), 2
    )
    np.testing.assert_allclose(parsed.ravel(), np.float32([float(t) for t in texts]), 2e-7)


@seeded
@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    separator=st.sampled_from(",;\t|"),
    mark=st.sampled_from(".,"),
    end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from(["", "Morning run\n", "# rate, 50\n\n", "device;7\nfirmware;1.2\n"]),
    order=st.permutations(range(5)),
    case=st.sampled_from([str, str.upper, str.title]),
    pad=st.sampled_from(["{}", " {} ", '"{}"']),
)
def test_any_mix_of_forms_reads_alike(
    tmp_path_factory, encoding, separator, mark, end, title, order, case, pad
):
    pad = '"{}"' if mark == separator else pad
    rows = [[pad.format(case(row[i]).replace(".", mark)) for i in order] for row in [HEADER, *ROWS]]
    text = title + as_text(rows, None, separator, end)
    dataset = read(put(tmp_path_factory.getbasetemp() / "mix.csv", text.encode(encoding)))
    np.testing.assert_array_equal(samples(dataset), np.float32([row[1:4] for row in ROWS]))
    assert (dataset.rate_hz, labels(dataset)) == (50, [row[4] for row in ROWS])


SEEDS = {
    "a.csv": CLEAN,
    "b.csv": as_text(
        [[f"25.03.2024 10:00:0{r[0]}", *r[1:], "ann"] for r in ROWS], [*HEADER, "user"], ";"
    ),
    "c.csv.gz": gzip.compress(CLEAN.encode(), mtime=0),
    "d.zip": zipped({"Gyroscope.csv": "time,seconds_elapsed,z,y,x\n0,0,1,2,3\n.1,.1,1,2,3\n"}),
    "ACC.csv": "1500000000,1500000000,1500000000\n32,32,32\n" + "1,2,64\n" * 9,
    "acc_exp01_user01.txt": "0.91 -0.112 5.1e-004\n" * 9,
    "data_1600_accel_watch.txt": "".join(f"1600,A,{i}50000000,1,2,3;\n" for i in range(9)),
    "WISDM_ar_v1.1_raw.txt": "".join(f"3,Jogging,{i}50000000,1,2,3;\n" for i in range(9)),
    "WAL_acc_5_1.txt": "#x\n@DATA\n" + "".join(f"{i}0000000, 1, 2, 3\n" for i in range(9)),
    "Watch_gyroscope.csv": "h\n"
    + "".join(f"0,1{i}0,1{i}0000000,1,2,3,a,g,g_1,sit\n" for i in range(9)),
    "subject101.dat": as_text([[i / 100, 4, *[1] * 52] for i in range(4)], None, " "),
    "S2.pkl": pickle.dumps({"signal": {"wrist": {"EDA": np.ones((8, 1))}}, "label": np.ones(9)}, 4),
    "marks.csv": "start,end,label\n0,0.2,walk\n0.3,0.5,sit\n",
    "flags.toml": 'rate = 25.0\nclasses = ["a", "b"]\n[rename]\nx = "y"\n',
}


def read_config(path):
    command = add_config_sources(click.command("c")(data_options(lambda **_: None)))
    CliRunner().invoke(command, ["--config", str(path)], catch_exceptions=False)


@pytest.mark.parametrize("runs", [60, pytest.param(500, marks=pytest.mark.long)])
@pytest.mark.parametrize("name", SEEDS)
def test_fuzzed_files_end_in_a_result_or_a_clear_error(tmp_path, name, runs):
    rng = random.Random(name)
    errors = []
    table = put(tmp_path / "other" / "a.csv", CLEAN)
    for _ in range(runs):
        path = put(tmp_path / name, mutated(SEEDS[name], rng))
        try:
            if name == "flags.toml":
                read_config(path)
                continue
            dataset = read(table, label_file=str(path)) if name == "marks.csv" else read(path)
        except SemiPFLError as error:
            errors.append(str(error))
        else:
            assert np.isfinite(list(summarise(dataset)["channel_means"].values())).all()
    assert len(errors) < runs or name.endswith(".gz")  # its checksum catches nearly any change
    assert not [error for error in errors if len(error) > 2000 or re.search("[\0\x1b]", error)]
