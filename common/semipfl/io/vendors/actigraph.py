"""ActiGraph .gt3x: a zip of info.txt and either log.bin or, from before 2013, activity.bin.

The layouts are those of ActiGraph's GT3X-File-Format and NHANES-GT3X-File-Format.
"""

import re
import struct
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from semipfl.core.errors import DataError
from semipfl.io.files import Entry, archive_entries, share_read
from semipfl.io.recording_file import RecordingFile
from semipfl.io.tables.cells import number
from semipfl.io.tables.clock import wall_clock
from semipfl.preprocessing.streams import Session, StreamBuilder, axes
from semipfl.preprocessing.zones import stated_zone

_HEADER = struct.Struct("<BBIH")  # a separator, the type, local seconds, the payload's size
_SEPARATOR = 0x1E
_PACKED_YXZ = 0
_EVENT = 3
_SHORTS = 26
_PACKED_XYZ = 27
_FELL_ASLEEP = b"\x08"
_COUNTS_PER_G = {"NEO": 341.0, "CLE": 341.0, "MRA": 341.0, "MOS": 256.0, "TAS": 256.0}
_TICKS_AT_1970 = 621_355_968_000_000_000  # .NET counts tenths of a microsecond from the year 1
_READ_BYTES = 9 * 2**15  # whole pairs of packed samples
_RECORDS_AT_A_TIME = 300

_Block = tuple[np.ndarray, np.ndarray]  # local seconds, and counts


def read_binary(file: RecordingFile) -> list[Session] | None:
    if file.entry.suffix not in (".gt3x", ".agdc"):
        return None
    if not file.is_wanted:
        return []
    with archive_entries(replace(file.entry, path=file.entry.path.with_suffix(".zip"))) as inside:
        return [_session({entry.name: entry for entry in inside}, file)]


def _session(members: dict[str, Entry], file: RecordingFile) -> Session:
    source = file.entry.shown
    if "info.txt" not in members or not {"log.bin", "activity.bin"} & members.keys():
        raise DataError(f"{source} is no .gt3x file: it lacks info.txt or log.bin")
    calibration = members["calibration.json"].read(2**16) if "calibration.json" in members else b""
    if re.search(rb'"isCalibrated"\s*:\s*false', calibration):
        raise DataError(f"{source} holds uncalibrated ActiGraph counts; export raw CSV instead")
    lines = members["info.txt"].read(2**16).decode("utf-8-sig", "replace").splitlines()
    info = {name.strip(): value.strip() for name, _, value in (x.partition(":") for x in lines)}
    rate = number(info.get("Sample Rate", ""), ".")
    usual = _COUNTS_PER_G.get(info.get("Serial Number", "")[:3], "")
    scale = number(info.get("Acceleration Scale", str(usual)).replace(",", "."), ".")
    start = (number(info.get("Start Date", ""), ".") - _TICKS_AT_1970) / 1e7
    logged = "log.bin" in members
    if not (1 <= rate <= 1e4 and 1 <= scale < 1e6 and (logged or 0 < start < 1e10)):
        raise DataError(f"{source}: its info.txt lacks the rate, the scale or the start")
    blocks = (
        _logged(members["log.bin"], rate, file)
        if logged
        else _unbroken(members["activity.bin"], round(start, 3), rate, file)
    )
    clock = wall_clock(file.reading, stated_zone(info.get("TimeZone", "-")), fixed=True)
    builder = StreamBuilder(file.reading.scratch)
    for times, counts in blocks:
        builder.add(counts / scale, clock.unix(times), None)
    if not len(builder):
        raise DataError(f"{source} is damaged or empty: it has no raw acceleration")
    session = file.session([builder.finish(axes("accel"), ["g"] * 3)])
    session.rate = rate
    session.from_local = clock.label_times
    return session


def _unpacked(data: bytes) -> np.ndarray:
    """Triples of signed 12-bit numbers, the highest bit first."""
    octets = np.frombuffer(data + bytes(-len(data) % 3), np.uint8).reshape(-1, 3).astype(np.int32)
    words = (octets[:, :1] << 16) + (octets[:, 1:2] << 8) + octets[:, 2:]
    numbers = (words << np.array([8, 20], np.int32) >> 20).ravel()
    return numbers[: len(data) * 2 // 9 * 3].reshape(-1, 3)


def _unbroken(entry: Entry, start: float, rate: float, file: RecordingFile) -> Iterator[_Block]:
    done = 0
    with entry.open() as source:
        while data := source.read(_READ_BYTES):
            file.advance(share_read(source, entry))
            counts = _unpacked(data)[:, [1, 0, 2]]
            yield start + (done + np.arange(len(counts))) / rate, counts
            done += len(counts)


def _logged(entry: Entry, rate: float, file: RecordingFile) -> Iterator[_Block]:
    """A record holds one second. In idle sleep none is written, which leaves a gap."""
    records = _records(entry, file)
    while batch := list(islice(records, _RECORDS_AT_A_TIME)):
        times = []
        counts = []
        for kind, second, payload in batch:
            if kind == _SHORTS:
                own = np.frombuffer(payload, "<i2", len(payload) // 6 * 3).reshape(-1, 3)
            elif kind in (_PACKED_XYZ, _PACKED_YXZ):
                own = _unpacked(payload)[:, [1, 0, 2] if kind == _PACKED_YXZ else [0, 1, 2]]
            else:
                file.count("gaps from idle sleep", kind == _EVENT and payload == _FELL_ASLEEP)
                continue
            counts.append(own)
            times.append(second + np.arange(len(own)) / rate)
        if counts:
            yield np.concatenate(times), np.concatenate(counts)


def _records(entry: Entry, file: RecordingFile) -> Iterator[tuple[int, int, bytes]]:
    """The type, time and payload of each record whose bytes XOR to 0xFF, as they should."""
    data = b""
    lost = False
    with entry.open() as source:
        while True:
            more = source.read(_READ_BYTES)
            file.advance(share_read(source, entry))
            data += more
            xors = b"\0" + np.bitwise_xor.accumulate(np.frombuffer(data, np.uint8)).tobytes()
            place = 0
            while 0 <= (found := data.find(_SEPARATOR, place)) < len(data) - _HEADER.size:
                _, kind, second, size = _HEADER.unpack_from(data, found)
                stop = found + _HEADER.size + size + 1
                if stop + 1 > len(data) and more:
                    break
                # One false start in 256 passes the checksum, so after damage ask for more.
                follows = not lost or data[stop : stop + 1] in (b"", b"\x1e")
                if stop <= len(data) and xors[found] ^ xors[stop] == 0xFF and follows:
                    yield kind, second, data[found + _HEADER.size : stop - 1]
                    lost = False
                    place = stop
                else:
                    file.count("skipped damaged records", not lost)
                    lost = True
                    place = found + 1
            data = data[found:] if found >= 0 else b""
            if not more:
                return
