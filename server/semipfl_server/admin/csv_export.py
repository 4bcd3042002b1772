"""Lists as CSV downloads."""

import csv
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from datetime import datetime, timezone
from typing import Any

from starlette.responses import StreamingResponse

from semipfl.utils.spreadsheet import as_text_cell

_TIMES = frozenset({"enrolled_at", "last_seen", "finished_at", "health_at", "last_sample_at"})
_IN_MEMORY_BYTES = 8 << 20


class CsvResponse(StreamingResponse):
    media_type = "text/csv"


def csv_download(
    filename: str, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]
) -> CsvResponse:
    """Written out first, so that a failure is an error status and a slow reader holds no lock."""
    with ExitStack() as stack:
        file = stack.enter_context(
            tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES, "w+", encoding="utf-8", newline="")
        )
        writer = csv.writer(file)
        writer.writerow(columns)
        for row in rows:
            writer.writerow([_cell(column, row[column]) for column in columns])
        stack.pop_all()

    def chunks() -> Iterator[str]:
        with file:
            file.seek(0)
            while chunk := file.read(1 << 18):
                yield chunk

    disposition = {"Content-Disposition": f'attachment; filename="{filename}"'}
    return CsvResponse(chunks(), headers=disposition)


def _cell(column: str, value: Any) -> Any:
    if column in _TIMES and value is not None:
        return datetime.fromtimestamp(value, timezone.utc).isoformat(timespec="milliseconds")
    return as_text_cell(value) if isinstance(value, str) else value
