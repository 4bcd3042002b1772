"""Opens pickles that hold only arrays and plain containers, and refuses any other."""

import pickle
from typing import IO, Any

import numpy as np

from semipfl.core.errors import DataError


class _Array:
    """Stands in for an array, so that NumPy's own unpickling never sees the file's bytes."""

    def __init__(self, *_: Any) -> None:
        self.value: Any = None

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        shape, dtype, fortran, data = state[-4:]
        if isinstance(data, list):
            self.value = data
        else:
            self.value = _from_buffer(data, dtype, shape, "F" if fortran else "C")


class _Type:
    def __init__(self, code: str, *_: Any) -> None:
        self.code = code
        self.order = "="

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.order = state[1]


def _from_buffer(data: Any, kind: _Type, shape: Any = (), order: Any = "C") -> np.ndarray:
    dtype = np.dtype(kind.order + kind.code)
    if dtype.kind not in "biuf":
        raise pickle.UnpicklingError(f"it holds an array of type {dtype}")
    raw = data.encode("latin-1") if isinstance(data, str) else data
    return np.frombuffer(raw, dtype).reshape(shape, order=order)


_STAND_INS = {
    ("numpy", "ndarray"): _Array,
    ("numpy", "dtype"): _Type,
    ("numpy.core.multiarray", "_reconstruct"): _Array,
    ("numpy.core.multiarray", "scalar"): lambda kind, data: _from_buffer(data, kind).item(),
    ("numpy.core.numeric", "_frombuffer"): _from_buffer,
    ("_codecs", "encode"): lambda text, _: text.encode("latin-1"),
}


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        stand_in = _STAND_INS.get((module.replace("._core", ".core"), name))
        if stand_in is None:
            raise pickle.UnpicklingError(f"it asks for {module}.{name}")
        # A fresh function each time, since a pickle can set attributes on what it is given.
        return lambda *arguments: stand_in(*arguments)  # type: ignore[operator]


def _unwrap(item: Any) -> Any:
    if isinstance(item, _Array):
        return _unwrap(item.value)
    if isinstance(item, dict):
        return {key: _unwrap(value) for key, value in item.items()}
    return [_unwrap(value) for value in item] if isinstance(item, list) else item


def load_arrays(file: IO[bytes], shown: str) -> Any:
    """Unpickle without running the file's code. An array of objects becomes a flat list."""
    try:
        return _unwrap(_Unpickler(file, encoding="latin1").load())
    except DataError:
        raise
    except Exception as error:  # damaged pickles raise nearly every kind
        raise DataError(
            f"{shown} is refused, as it is no pickle of plain arrays: {error}"
        ) from None
