"""Each revision's reference recordings, so that any replica can run it, whatever its files hold."""

from collections.abc import Iterator

import numpy as np
from sqlalchemy import Connection, delete, insert, select

from semipfl.core.errors import DamagedStateError
from semipfl.core.message import Message
from semipfl.core.recording import Dataset, Recording
from semipfl.wire.codec import pack, unpack
from semipfl_server.store.tables import reference_pieces

_PIECE_VALUES = 2**18
_OF_RECORDING = ("subject", "start", "source", "clock")


def write(connection: Connection, revision: int, dataset: Dataset) -> None:
    connection.execute(delete(reference_pieces).where(reference_pieces.c.revision == revision))
    for position, piece in enumerate(_pieces(dataset)):
        row = {"revision": revision, "position": position, "content": pack(piece)}
        connection.execute(insert(reference_pieces), row)


def read(connection: Connection, revision: int) -> Dataset | None:
    """None if none is stored. Raises DamagedStateError."""
    what = f"the stored reference of revision {revision}"
    query = select(reference_pieces.c.content).where(reference_pieces.c.revision == revision)
    contents = connection.execute(query.order_by(reference_pieces.c.position)).scalars()
    pieces = (unpack(content, what) for content in contents)
    if (header := next(pieces, None)) is None:
        return None
    channels = tuple(header.meta["channels"])
    recordings = []
    for length, *facts in header.meta["recordings"]:
        samples = np.empty((length, len(channels)), np.float32)
        labels = np.empty(length, np.int16)
        for rows in _rows(length, len(channels)):
            piece = next(pieces, None)
            if piece is None or piece.arrays["samples"].shape != samples[rows].shape:
                raise DamagedStateError(f"{what} is damaged: a piece is missing")
            samples[rows] = piece.arrays["samples"]
            labels[rows] = piece.arrays["labels"]
        named = dict(zip(_OF_RECORDING, facts, strict=True))
        recordings.append(Recording(samples=samples, labels=labels, **named))
    meta = header.meta
    return Dataset(
        tuple(recordings),
        channels,
        meta["rate_hz"],
        tuple(meta["classes"]),
        units=tuple(meta["units"]),
    )


def _pieces(dataset: Dataset) -> Iterator[Message]:
    recordings = [
        [len(recording.samples), *(getattr(recording, name) for name in _OF_RECORDING)]
        for recording in dataset.recordings
    ]
    facts = {name: list(getattr(dataset, name)) for name in ("channels", "classes", "units")}
    yield Message("reference", meta={**facts, "rate_hz": dataset.rate_hz, "recordings": recordings})
    for recording in dataset.recordings:
        for rows in _rows(len(recording.samples), len(dataset.channels)):
            labels = recording.labels[rows].astype(np.int16)
            yield Message("samples", {"samples": recording.samples[rows], "labels": labels})


def _rows(length: int, width: int) -> Iterator[slice]:
    step = max(1, _PIECE_VALUES // width)
    return (slice(first, first + step) for first in range(0, length, step))
