"""The default method on all nine data sets: scores, baselines, confidence and the fit estimate.

python -m benchmarks.suite --data FOLDER [--seeds 3] [--split validation] [--log FILE]
"""

from collections.abc import Sequence
from pathlib import Path
from statistics import fmean

import click
from scipy.stats import spearmanr

from benchmarks.support.data_sets import DATA_SETS, data_option, split_option, suite_option
from benchmarks.support.scenario import print_by_set
from benchmarks.support.study import Case, Study

NO_ROUNDS = {"rounds": 0}
WITHOUT_ONE_PERSON = ("swim",)  # its first subject lacks strokes


def cases(data: str) -> dict[str, Case]:
    rows = {
        "No labels, no rounds": Case(data, 0, trial=NO_ROUNDS),
        "No labels": Case(data, 0),
        "5 labels a class": Case(data, 5),
        "`server-only`": Case(data, 0, "server-only"),
        "`local-only`, 5 labels": Case(data, 5, "local-only"),
        "`fedper`, 5 labels": Case(data, 5, "fedper"),
    }
    if data not in WITHOUT_ONE_PERSON:
        one = DATA_SETS[data].server_subjects[:1]
        rows["One person, no labels, no rounds"] = Case(data, 0, trial=NO_ROUNDS, servers=one)
        rows["One person, no labels"] = Case(data, 0, servers=one)
        rows["One person, 1 label a class"] = Case(data, 1, servers=one)
    return rows


@click.command(help=__doc__)
@data_option
@suite_option
@click.option("--seeds", default=3, type=click.IntRange(1))
@split_option
@click.option("--log", type=Path, help="Keeps finished trials. Delete it when the code changes.")
def main(data: Path | None, sets: Sequence[str], seeds: int, split: str, log: Path | None) -> None:
    study = Study(data, split, log)

    def devices(case: Case, *keys: str) -> list[list[float]]:
        """For each key, its value on every device under every seed that has them all."""
        users = [user for seed in range(seeds) for user in study.run(case, seed).values()]
        whole = [user for user in users if all(user[key] is not None for key in keys)]
        return [[user[key] for user in whole] for key in keys]

    def percent(case: Case, key: str = "macro_f1") -> float:
        return 100 * fmean(devices(case, key)[0])

    def worst(case: Case) -> float:
        runs = (study.run(case, seed).values() for seed in range(seeds))
        return 100 * fmean(min(user["macro_f1"] for user in run) for run in runs)

    scores = {name: {row: percent(case) for row, case in cases(name).items()} for name in sets}
    print_by_set("Macro-F1", scores)
    details: dict[str, dict[str, float]] = {name: {} for name in sets}
    for name, labels in ((name, labels) for labels in (0, 5) for name in sets):
        case = Case(name, labels)
        details[name] |= {
            f"Kappa, {labels} labels": percent(case, "kappa"),
            f"Worst device, {labels} labels": worst(case),
            f"AUROC of confidence, {labels} labels": percent(case, "auroc"),
            f"Calibration error, {labels} labels": percent(case, "calibration_error"),
        }
        if not labels:
            correlation = spearmanr(*devices(case, "fit", "macro_f1"))[0]
            details[name]["Rank correlation of fit with F1"] = 100 * correlation
    print_by_set("In percent", details)
    pairs = [devices(Case(name, 0), "fit", "macro_f1") for name in sets]
    fits, truths = ([value for pair in pairs for value in pair[side]] for side in (0, 1))
    print(f"\nRank correlation of fit with F1 over all devices: {spearmanr(fits, truths)[0]:.2f}")


if __name__ == "__main__":
    main()
