"""A fast parser for rows of long decimals such as -0.1124999994242935.

NumPy rounds each of them correctly to 64 bits, which takes several times as long as pandas does.
This reads eight digits at a time as one integer, and is exact to the 32 bits that are kept.
"""

import numpy as np

_WORDS = 3  # of eight decimals each
_ZEROS = np.uint64(0x3030303030303030)
_MASKS = np.array([2 ** (8 * count) - 1 for count in range(9)], dtype=np.uint64)
# Each step joins neighbouring groups of digits as left * 10^digits + right: 1 to 2 to 4 to 8.
_MERGES = [
    (np.uint64(keep), np.uint64(10**digits << 8 * digits | 1), np.uint64(8 * digits))
    for digits, keep in ((1, 0x0F0F0F0F0F0F0F0F), (2, 0x00FF00FF00FF00FF), (4, 0x0000FFFF0000FFFF))
]


def parse_decimals(text: bytes, width: int) -> np.ndarray | None:
    """Whole lines of `width` numbers with single spaces between; None for any other text."""
    if b"\r" in text:
        text = text.replace(b"\r", b"")
    padded = text + bytes(8 * _WORDS + 8)
    codes = np.frombuffer(padded, np.uint8)
    ends = np.flatnonzero(codes[: len(text)] <= ord(" "))
    if not len(ends) or codes[ends].tobytes() != (b" " * (width - 1) + b"\n") * (
        len(ends) // width
    ):
        return None
    starts = np.concatenate([[0], ends[:-1] + 1])
    negative = codes[starts] == ord("-")
    first = starts + negative
    whole = codes[first] - np.uint8(ord("0"))
    decimals = ends - first - 2
    unusual = (whole > 9) | (codes[first + 1] != ord(".")) | (decimals > 8 * _WORDS)

    values = whole.astype(np.float64)
    chunks = np.ndarray(len(text) + 4, f"V{8 * _WORDS}", padded, strides=(1,))
    words = chunks[first + 2].view("<u8").reshape(-1, _WORDS)
    for place in range(_WORDS):
        word = (words[:, place] ^ _ZEROS) & _MASKS.take(decimals - 8 * place, mode="clip")
        # A byte over 9 sets its top bit here, and so was no digit.
        unusual |= (
            (word + np.uint64(0x7676767676767676) | word) & np.uint64(0x8080808080808080)
        ) != 0
        for keep, factor, shift in _MERGES:
            word &= keep
            word *= factor
            word >>= shift
        values += word.view(np.int64) * 10.0 ** (-8 * (place + 1))
    values *= 1 - 2 * negative.view(np.int8)
    try:
        bounds = zip(starts[unusual].tolist(), ends[unusual].tolist(), strict=True)
        values[unusual] = [float(text[start:end]) for start, end in bounds]
    except ValueError:
        return None
    with np.errstate(over="ignore"):
        return values.astype(np.float32).reshape(-1, width)
