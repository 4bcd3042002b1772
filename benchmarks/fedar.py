"""Plots the left-out users' F1 by round, from files of `simulate --protocol fedar --json`.

python -m benchmarks.fedar PICTURE TITLE=FILE [TITLE=FILE ...]
"""

import argparse
import json
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

# Their curves are those of other variants: by default, or as only the personalised model differs.
REPEATS = ("no propagation", "all labels, fedhealth")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", type=Path)
    parser.add_argument("results", nargs="+", metavar="TITLE=FILE")
    arguments = parser.parse_args()
    figure = Figure((5 * len(arguments.results), 4), layout="constrained")
    panels = figure.subplots(1, len(arguments.results), squeeze=False)[0]
    for panel, result in zip(panels, arguments.results, strict=True):
        title, _, path = result.partition("=")
        runs = json.loads(Path(path).read_text())["runs"]
        runs = [run for run in runs if run["variant"] not in REPEATS]
        for variant in dict.fromkeys(run["variant"] for run in runs):
            curves = [run["left_out_f1_by_round"] for run in runs if run["variant"] == variant]
            width = 2.5 if variant == "fedar" else 1.2
            panel.plot(100 * np.mean(curves, axis=0), label=variant, linewidth=width)
        panel.set(title=title, xlabel="round", ylabel="macro-F1 of left-out users")
        panel.grid(alpha=0.3)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
    figure.savefig(arguments.picture, dpi=90)


if __name__ == "__main__":
    main()
