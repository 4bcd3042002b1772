"""The recordings that methods are compared on, and their roles in the standard protocol."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from semipfl.core.errors import SemiPFLError
from semipfl.core.recording import Dataset
from semipfl.loading.source import read_source
from semipfl.preprocessing.options import ReadOptions
from semipfl_cli.flag_types import CommaList
from semipfl_simulation.benchmark import Protocol


@dataclass(frozen=True)
class DataSet:
    title: str
    file: str | None  # None for the demo's recordings
    preset: str | None
    server_subjects: tuple[str, ...]
    window: float

    def read(self, folder: Path | None) -> Dataset:
        source = public_file(folder, self.file) if self.file else "demo"
        try:
            return read_source(source, ReadOptions(preset=self.preset))
        except SemiPFLError as error:
            raise click.ClickException(str(error)) from None

    def protocol(self, **changes: Any) -> Protocol:
        values = {"server_subjects": self.server_subjects, "window": self.window, **changes}
        return Protocol.model_validate(values)


def public_file(folder: Path | None, name: str) -> Path:
    if folder is None or not (folder / name).is_file():
        raise click.UsageError(f"give the folder that holds {name} as --data")
    return folder / name


_WISDM_SERVER = ("1600", "1604", "1608", "1612", "1616", "1620")
DATA_SETS = {
    "hapt": DataSet("HAPT", "hapt.zip", "hapt-6", ("1", "6", "11", "16", "21", "26"), 2.56),
    "wisdm": DataSet("WISDM watch", "wisdm2019.zip", "wisdm-watch", _WISDM_SERVER, 5.0),
    "demo": DataSet("demo", None, None, ("1", "4", "7"), 2.56),
}

data_option = click.option(
    "--data",
    envvar="SEMIPFL_TEST_DATA",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="The folder that holds hapt.zip and wisdm2019.zip.",
)
sets_option = click.option(
    "--sets", default=",".join(DATA_SETS), type=CommaList(click.Choice(list(DATA_SETS)), "A,B")
)
split_option = click.option("--split", default="time", type=click.Choice(["time", "validation"]))
