"""How the default solver copes with steep curves.

python benchmarks/robustness.py
"""

import sys
from itertools import product
from typing import Any

import pandas as pd

import pf_fem as pf
from pf_fem.verification import paper

STEEPNESS, CELLS, STEPS = (1.0, 10.0, 100.0, 1e3, 1e4), (20, 50, 100, 300, 1000), (0.01, 0.1)


def closures(b: float) -> dict[str, Any]:
    """The paper's three, and implicit hysteresis under a wide and under a steep envelope."""
    return paper.CLOSURES | {
        "implicit": pf.Hysteresis(envelope=paper.CALIBRATIONS["ii"][1]),
        "implicit, steep": pf.Hysteresis(envelope=pf.Exponential(b=b / 4)),
    }


def sweep() -> bool:
    """The paper's column with F = exp(b u). Every run must finish, and under 1% of steps be cut."""
    rows = []
    for b, cells, step in product(STEEPNESS, CELLS, STEPS):
        for name, closure in closures(b).items():
            case = paper.column(paper.soil(closure, b), cells, step).replace(solver=pf.Solver())
            solves, cut = paper.effort(case)
            rows.append((b, cells, step, name, len(solves), sum(solves), max(solves), cut))
    runs = pd.DataFrame(
        rows, columns=["b", "cells", "step", "closure", "steps", "solves", "most", "cut"]
    )
    table = runs.groupby("b").agg({"steps": "sum", "solves": "sum", "most": "max", "cut": "sum"})
    print(table.assign(solves=(table.solves / table.steps).round(2)).to_string())
    if runs.cut.any():
        print(f"\nRuns with a cut step:\n{runs[runs.cut > 0].to_string(index=False)}")
    share = runs.cut.sum() / runs.steps.sum()
    print(f"\n{len(runs)} runs finished; {share:.3%} of {runs.steps.sum()} steps were cut.")
    return share < 0.01


if __name__ == "__main__":
    sys.exit(not sweep())
