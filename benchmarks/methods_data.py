"""The public recordings that methods are compared on."""

from dataclasses import dataclass
from pathlib import Path

import click

from semipfl.data.options import ReadOptions
from semipfl.data.recording import Dataset
from semipfl.data.source import read_source

data_option = click.option(
    "--data",
    envvar="SEMIPFL_TEST_DATA",
    required=True,
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="The folder that holds hapt.zip and wisdm2019.zip.",
)


@dataclass(frozen=True)
class DataSet:
    file: str
    options: ReadOptions
    server_subjects: tuple[str, ...]
    window: float

    def read(self, folder: Path) -> Dataset:
        return read_source(folder / self.file, self.options)


_BASIC = ("WALKING", "WALKING_UPSTAIRS", "WALKING_DOWNSTAIRS", "SITTING", "STANDING", "LAYING")
DATA_SETS = {
    "hapt": DataSet(
        "hapt.zip", ReadOptions(classes=_BASIC), ("1", "6", "11", "16", "21", "26"), 2.56
    ),
    "wisdm": DataSet(
        "wisdm2019.zip",
        ReadOptions(channels=("watch_*",)),
        ("1600", "1604", "1608", "1612", "1616", "1620"),
        5.0,
    ),
}
