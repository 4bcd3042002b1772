"""Keeps finished measurements in a file, so that a long benchmark can be taken up again."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any


class Memo:
    def __init__(self, path: Path | None) -> None:
        self._path = path
        lines = path.read_text().splitlines() if path and path.exists() else []
        self._done: dict[str, Any] = dict(json.loads(line) for line in lines)

    def once(self, key: str, measure: Callable[[], Any]) -> Any:
        if key not in self._done:
            self._done[key] = measure()
            if self._path:
                with self._path.open("a") as file:
                    file.write(json.dumps([key, self._done[key]]) + "\n")
        return self._done[key]
