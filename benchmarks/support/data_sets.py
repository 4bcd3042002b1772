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
    continuous: bool = False  # whether its unlabelled stretches stay in the devices' recordings

    def read(self, folder: Path | None) -> Dataset:
        source = public_file(folder, self.file) if self.file else "demo"
        try:
            return read_source(source, ReadOptions(preset=self.preset))
        except SemiPFLError as error:
            raise click.ClickException(str(error)) from None

    def protocol(self, **changes: Any) -> Protocol:
        values = {"server_subjects": self.server_subjects, "window": self.window}
        return Protocol.model_validate({**values, "keep_unlabelled": self.continuous, **changes})


def public_file(folder: Path | None, name: str) -> Path:
    if folder is None or not (folder / name).is_file():
        raise click.UsageError(f"give the folder that holds {name} as --data")
    return folder / name


_WISDM_SERVER = ("1600", "1604", "1608", "1612", "1616", "1620")
_SWIM_SERVER = ("0", "5", "11", "15", "22", "26", "30", "35")
_STAND_UP_SERVER = ("1", "4", "8", "12", "16", "20")
DATA_SETS = {
    "hapt": DataSet("HAPT", "hapt.zip", "hapt-6", ("1", "6", "11", "16", "21", "26"), 2.56),
    "wisdm": DataSet("WISDM watch", "wisdm2019.zip", "wisdm-watch", _WISDM_SERVER, 5.0),
    "demo": DataSet("demo", None, None, ("1", "4", "7"), 2.56),
    "swim": DataSet("swim", "swim.zip", None, _SWIM_SERVER, 4.0, True),
    "terrain": DataSet("terrain", "terrain.zip", None, ("1", "3", "6"), 2.56, True),
    "stand-up": DataSet("stand-up", "stand-up.zip", None, _STAND_UP_SERVER, 1.0, True),
    "falls": DataSet("falls", "falls.zip", None, ("1", "4", "8", "11"), 2.56, True),
    "sports": DataSet("sports", "sports.zip", None, ("1", "5"), 5.0),
    "emg": DataSet("emg", "emg.zip", None, ("1", "5", "10", "14"), 0.26),
}

data_option = click.option(
    "--data",
    envvar="SEMIPFL_TEST_DATA",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="The folder that holds hapt.zip, wisdm2019.zip and the other sets.",
)
_SETS = CommaList(click.Choice(list(DATA_SETS)), "A,B")
sets_option = click.option("--sets", default="hapt,wisdm,demo", type=_SETS)
suite_option = click.option("--sets", default=",".join(DATA_SETS), type=_SETS)
split_option = click.option("--split", default="time", type=click.Choice(["time", "validation"]))
