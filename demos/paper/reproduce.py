"""Write every figure and table of the paper: python demos/paper/reproduce.py [FOLDER]."""

import argparse
from pathlib import Path

import column
import matplotlib.pyplot as plt
import pandas as pd
import point
import solvers

PARTS = {
    "calibration": point.calibration,
    "envelopes": point.envelopes,
    "play": point.play,
    "cell": point.cell,
    "cell_orders": point.cell_orders,
    "profiles": column.profiles,
    "phases": column.phases,
    "differences": column.differences,
    "iterations": solvers.iterations,
    "fixed_points": solvers.fixed_points,
    "two_rates": point.two_rates,
    "conductivity": column.conductivity,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("paper.out"))
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, metavar="PART")
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    plt.switch_backend("agg")
    plt.rcParams.update({"figure.constrained_layout.use": True, "font.size": 9})
    for name in arguments.only:
        made = PARTS[name]()
        if isinstance(made, pd.DataFrame):
            made.to_csv(path := arguments.folder / f"{name}.csv", index=False)
            print(f"\n{path}\n{made.to_string(index=False, na_rep='')}\n")
        else:
            made.savefig(path := arguments.folder / f"{name}.png", dpi=100)
            plt.close(made)
            print(path)


if __name__ == "__main__":
    main()
