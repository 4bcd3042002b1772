"""Writes wearables' binary files from their makers' descriptions, a sample at a time."""

import struct
from datetime import datetime, timedelta
from functools import reduce
from operator import xor

from support.sensor_files import zipped

START = datetime(2024, 3, 15, 9)
START_SECONDS = 1710493200
CWA_HEADER = b"MD\xfc\x03".ljust(36, b"\0") + b"\x4a".ljust(988, b"\0")


def cwa_packed(row):
    exponent = max(0, int(max(map(abs, row))).bit_length() - 9)
    x, y, z = (int(value) >> exponent & 1023 for value in row)
    return struct.pack("<I", exponent << 30 | z << 20 | y << 10 | x)


def cwa_block(number, seconds, data, form, *, scales=0, fractional=True, true_rate=100, code=0x4A):
    """`seconds` from START is the time of the block's first sample."""
    rate = 3200 / 2 ** (15 - (code & 15))
    if fractional:  # the clock is read at some sample, here the twentieth
        whole, fraction = divmod(seconds + 20 / true_rate, 1)
        ticks = int(fraction * 2**15)
        offset = 20 - (ticks * int(rate) >> 15)
    else:
        whole = int(seconds) + 1
        offset = round((whole - seconds) * true_rate)
    at = START + timedelta(seconds=whole)
    date = at.year - 2000 << 26 | at.month << 22 | at.day << 17 | at.hour << 12
    date |= at.minute << 6 | at.second
    count = len(data) // {0x30: 4, 0x32: 6, 0x62: 12}[form]
    mark = 0x8000 | ticks if fractional else 1
    fields = (508, mark, 1, number, date, scales, 0, 0, 200, code, form, offset, count)
    body = b"AX" + struct.pack("<HHIIIHHBBBBhH", *fields) + data.ljust(480, b"\0")
    return body + struct.pack("<H", -sum(struct.unpack("<255H", body)) & 0xFFFF)


def cwa(counts, form, *, true_rate=100, pause_at=None, **how):
    size = {0x30: 120, 0x32: 80, 0x62: 40}[form]
    blocks = []
    for number, first in enumerate(range(0, len(counts), size)):
        rows = counts[first : first + size]
        data = b"".join(map(cwa_packed, rows)) if form == 0x30 else rows.astype("<i2").tobytes()
        seconds = first / true_rate + (60 if pause_at and first >= pause_at else 0)
        blocks.append(cwa_block(number, seconds, data, form, true_rate=true_rate, **how))
    return CWA_HEADER + b"".join(blocks)


def twelve_bits(rows):
    digits = "".join(f"{value & 0xFFF:03x}" for row in rows for value in row)
    return bytes.fromhex(digits + "0" * (len(digits) % 2))


def gt3x_record(kind, second, payload):
    body = struct.pack("<BBIH", 0x1E, kind, START_SECONDS + second, len(payload)) + payload
    return body + bytes([reduce(xor, body) ^ 0xFF])


def gt3x(members, more=""):
    facts = ["Serial Number: NEO1A", "Sample Rate: 30", "Start Date: 638460900000000000", more]
    return zipped({"info.txt": "\r\n".join(facts), **members})
