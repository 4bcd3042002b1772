"""Ablations of the default method, and its curves against labels and devices.

python -m benchmarks.accuracy --data FOLDER [--tables main,ablation] [--log FILE] [--plots DIR]
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import Any

import click

from benchmarks.support.data_sets import DATA_SETS, data_option, sets_option, split_option
from benchmarks.support.perturbations import HOSTILE, PERTURBATIONS
from benchmarks.support.study import Case, Study
from benchmarks.support.tables import heading, mean_and_deviation, row
from semipfl_cli.flag_types import CommaList

TITLES = {name: known.title for name, known in DATA_SETS.items()}
LABELS = (0, 1, 5, 10, 20, 40)
USERS = {"hapt": (3, 12, 24), "wisdm": (3, 9, 18), "demo": (2, 4, 7)}
TWO_SERVERS = ("1600", "1612")
NO_ROUNDS = {"rounds": 0}
ABLATIONS: dict[str, dict[str, dict]] = {
    "The whole method": {},
    "No rounds": {"trial": NO_ROUNDS},
    "One shared autoencoder (`rank=0`)": {"settings": {"rank": 0}},
    "No selection (`keep=1`)": {"settings": {"keep": 1.0}},
    "No self-training (`adapt=false`)": {"settings": {"adapt": False}},
    "No rounds and no orientation (`reorient=false`)": {
        "settings": {"reorient": False},
        "trial": NO_ROUNDS,
    },
}


@dataclass(frozen=True)
class Tables:
    study: Study
    sets: Sequence[str]
    seeds: int
    plots: Path | None

    def values(
        self, case: Case, key: str = "macro_f1", over: Callable = fmean, unlabelled: bool = False
    ) -> list[float]:
        """A percentage for each seed, taken over the devices."""
        runs = (self.study.run(case, seed).values() for seed in range(self.seeds))
        return [
            100 * over([user[key] for user in run if not unlabelled or user["unlabelled"]])
            for run in runs
        ]

    def cell(self, case: Case, **options: Any) -> str:
        return mean_and_deviation(self.values(case, **options))

    def main(self) -> None:
        heading("Data", "Labels", "Macro-F1", "Kappa", "Worst device", "Calibration error")
        for case in self._grid():
            row(
                TITLES[case.data],
                case.labels,
                self.cell(case),
                self.cell(case, key="kappa"),
                self.cell(case, over=min),
                self.cell(case, key="calibration_error"),
            )

    def baselines(self) -> None:
        self._compare({name: {"method": name} for name in ("semipfl", "server-only", "local-only")})

    def paper(self) -> None:
        self._compare({"semipfl-paper": {"method": "semipfl-paper"}})

    def ablation(self) -> None:
        self._compare(ABLATIONS)

    def hardships(self) -> None:
        """With no rounds, as for a device that has just joined."""
        names = ("", *PERTURBATIONS, "no triads")
        self._compare({n or "none": {"perturbation": n, "trial": NO_ROUNDS} for n in names})

    def continuous(self) -> None:
        self._compare({"with the unlabelled stretches": {"perturbation": "continuous"}})

    def quantising(self) -> None:
        self._compare({"8 bits": {}, "float32": {"perturbation": "float32"}})

    def hostile(self) -> None:
        heading("One device in ten is", *(TITLES[data] for data in self.sets))
        for kind in HOSTILE:
            row(kind, *(self.cell(Case(data, 0, perturbation=kind)) for data in self.sets))

    def peers(self) -> None:
        """The scores of the third of the devices that have no labels."""
        heading("Devices", "No peer has labels", "Peers have 5 a class", "And share statistics")
        for users in (6, 12, 22):
            trial = {"users": users, "unlabelled_users": 0.33}
            cases = (
                Case(
                    "wisdm", labels, servers=TWO_SERVERS, trial=trial | {"share_statistics": share}
                )
                for labels, share in ((0, False), (5, False), (5, True))
            )
            row(users, *(self.cell(case, unlabelled=True) for case in cases))

    def labels(self) -> None:
        self._curves(
            "labels",
            "Labels a class",
            lambda data: (
                {
                    name: {k: Case(data, k, name) for k in LABELS if k or name != "local-only"}
                    for name in ("semipfl", "local-only")
                }
                | {"server-only": dict.fromkeys(LABELS, Case(data, 0, "server-only"))}
            ),
        )

    def users(self) -> None:
        def case(data: str, labels: int, users: int) -> Case:
            return Case(data, labels, trial={} if users == USERS[data][-1] else {"users": users})

        self._curves(
            "users",
            "Devices",
            lambda data: {
                f"{k} labels a class": {n: case(data, k, n) for n in USERS[data]} for k in (0, 5)
            },
        )

    def _grid(self, **changes: Any) -> Iterable[Case]:
        return (Case(data, k, **changes) for data in self.sets for k in (0, 5))

    def _compare(self, variants: dict[str, dict]) -> None:
        heading("", *(f"{TITLES[case.data]}, {case.labels}" for case in self._grid()))
        for name, changes in variants.items():
            row(name, *map(self.cell, self._grid(**changes)))

    def _curves(
        self, name: str, axis: str, lines_of: Callable[[str], dict[str, dict[int, Case]]]
    ) -> None:
        curves = {
            data: {
                line: {x: fmean(self.values(case)) for x, case in cases.items()}
                for line, cases in lines_of(data).items()
            }
            for data in self.sets
        }
        heading("Data", "Line", f"{axis}: macro-F1")
        for data, lines in curves.items():
            for line, points in lines.items():
                row(TITLES[data], line, ", ".join(f"{x}: {y:.1f}" for x, y in points.items()))
        if self.plots:
            plot(self.plots / f"{name}.png", axis, curves)


def plot(path: Path, axis: str, curves: dict[str, dict[str, dict[int, float]]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure((3.4 * len(curves), 3), layout="constrained")
    panels = figure.subplots(1, len(curves), squeeze=False)[0]
    for panel, (data, lines) in zip(panels, curves.items(), strict=True):
        for line, points in lines.items():
            panel.plot(list(points), list(points.values()), marker=".", label=line)
        panel.set(title=TITLES[data], xlabel=axis)
        panel.grid(alpha=0.3)
    panels[0].set_ylabel("Macro-F1")
    panels[0].legend()
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)


_TABLES = (
    *("main", "baselines", "ablation", "labels", "users"),
    *("hardships", "continuous", "hostile", "quantising", "peers", "paper"),
)


@click.command(help=__doc__)
@data_option
@click.option("--tables", default="main,baselines", type=CommaList(click.Choice(_TABLES), "A,B"))
@sets_option
@click.option("--seeds", default=3, type=click.IntRange(1))
@split_option
@click.option("--log", type=Path, help="Keeps finished trials. Delete it when the code changes.")
@click.option("--plots", type=Path, help="A folder for the curves.")
def main(
    data: Path | None,
    tables: Sequence[str],
    sets: Sequence[str],
    seeds: int,
    split: str,
    log: Path | None,
    plots: Path | None,
) -> None:
    printer = Tables(Study(data, split, log), sets, seeds, plots)
    for table in tables:
        getattr(printer, table)()


if __name__ == "__main__":
    main()
