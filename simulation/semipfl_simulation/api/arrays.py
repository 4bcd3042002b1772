"""Checks of the arrays that users pass."""

from typing import Any

import numpy as np

from semipfl.core.errors import DataError


def numbers(values: Any, name: str) -> np.ndarray:
    """A float32 copy, in which a value that is too large has become infinite."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        with np.errstate(over="ignore"):
            return np.array(values, np.float32, order="C")
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} is not an array of numbers: {error}") from None


def one_per_row(values: Any, rows: int, name: str) -> np.ndarray:
    """As objects, so that a list of text and -1 keeps its types."""
    column = np.asarray(values, object)
    if column.shape not in ((rows,), (rows, 1)):
        raise DataError(f"{name} must have one value for each of {rows} rows, got {column.shape}")
    return column.ravel()


def is_blank(column: np.ndarray) -> np.ndarray:
    """Which values are None, NaN or empty."""
    is_none = np.array([value is None for value in column], bool)
    return is_none | np.isin(column.astype(str), ("nan", "<NA>", ""))


def is_unlabelled(labels: np.ndarray) -> np.ndarray:
    return is_blank(labels) | np.isin(labels.astype(str), ("-1", "-1.0"))
