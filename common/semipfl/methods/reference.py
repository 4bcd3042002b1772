"""The server's labelled windows."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from semipfl.core.errors import DataError
from semipfl.core.method import AnyMethod
from semipfl.core.windows import Windows
from semipfl.utils.subsampling import evenly


@dataclass(frozen=True)
class Reference:
    """Transformed windows, one row each, of all reference subjects."""

    names: tuple[str, ...]
    inputs: np.ndarray
    labels: np.ndarray
    subjects: np.ndarray  # an index into the names

    @classmethod
    def of(cls, method: AnyMethod, windows: Mapping[str, Windows]) -> "Reference":
        """The labelled windows of each subject. Raises DataError if there is none."""
        labels = [own.labels[own.labels >= 0] for own in windows.values()]
        if not sum(map(len, labels)):
            raise DataError("the reference data has no labelled window")
        inputs = [method.transform_all(own)[own.labels >= 0] for own in windows.values()]
        subjects = np.repeat(np.arange(len(labels)), [len(own) for own in labels])
        return cls(tuple(windows), np.concatenate(inputs), np.concatenate(labels), subjects)

    def groups(self) -> list[np.ndarray]:
        """The row numbers for each pair of subject and class."""
        keys = self.subjects * (self.labels.max() + 1) + self.labels
        return [np.flatnonzero(keys == key) for key in np.unique(keys)]

    def thinned(self, most: int) -> "Reference":
        """About `most` windows, evenly from every subject and class."""
        groups = self.groups()
        quota = max(4, most // len(groups))
        return self.select(np.concatenate([evenly(rows, quota) for rows in groups]))

    def select(self, rows: np.ndarray) -> "Reference":
        return replace(
            self, inputs=self.inputs[rows], labels=self.labels[rows], subjects=self.subjects[rows]
        )
