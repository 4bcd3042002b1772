"""What the server and client algorithms exchange, and the shape in which their state is stored."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from semipfl.core.errors import MessageError


@dataclass(frozen=True)
class Message:
    """Named numeric arrays with a little JSON beside them. Arrays may be read-only."""

    kind: str
    arrays: Mapping[str, np.ndarray] = field(default_factory=dict)
    meta: Mapping[str, Any] = field(default_factory=dict)

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.arrays.values())

    def expect(self, kind: str) -> "Message":
        if self.kind != kind:
            raise MessageError(f"expected a '{kind}' message, got {self.kind!r:.60}")
        return self

    def array(self, name: str, shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
        """An array from the other side, checked for presence, shape, type and finiteness."""
        array = self.arrays.get(name)
        if array is None:
            raise MessageError(f"the message lacks the array '{name}'")
        if array.shape != shape or array.dtype != np.dtype(dtype):
            raise MessageError(
                f"'{name}' is {array.dtype}{list(array.shape)}, "
                f"expected {np.dtype(dtype)}{list(shape)}"
            )
        _require_finite(name, array)
        return array

    def require_finite(self) -> None:
        for name, array in self.arrays.items():
            _require_finite(name, array)


def _require_finite(name: str, array: np.ndarray) -> None:
    if array.dtype.kind == "f" and not np.isfinite(array).all():
        raise MessageError(f"{name!r:.60} is not finite: it holds NaN or infinity")
