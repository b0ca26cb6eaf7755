"""How the default solver copes with steep curves, and how far the skew correction overshoots.

python benchmarks/robustness.py [sweep | overshoot]
"""

import argparse
import sys
import tempfile
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

import pf_fem as pf
from pf_fem.verification import paper
from pf_fem.verification.benchmarks import thaw_errors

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


def overshoot() -> None:
    """Kelvin outside [−5, 5] in 20 steps of the Neumann thaw, on a unit square or cube."""
    steps = {"3 s": 3, "3 min": 180, "1 h": 3600, "1 d": 86400}
    with tempfile.TemporaryDirectory() as folder:
        meshes = {
            "quadrilaterals": {"box": {"size": [1.0] * 2, "cells": [16] * 2}},
            "right triangles": {"box": {"size": [1.0] * 2, "cells": [16] * 2, "cell": "triangle"}},
            "Gmsh triangles": unstructured(Path(folder, "square.msh"), 2, 1 / 16),
            "cut cubes": {"box": {"size": [1.0] * 3, "cells": [8] * 3, "cell": "tetrahedron"}},
            "Gmsh tetrahedra": unstructured(Path(folder, "cube.msh"), 3, 1 / 8),
        }
        rows = [[thaw_errors(m, 20, 20 * s)[2] for s in steps.values()] for m in meshes.values()]
    print(pd.DataFrame(rows, list(meshes), list(steps)).round(3).to_string())


def unstructured(path: Path, dimension: int, size: float) -> dict[str, Any]:
    import gmsh

    gmsh.initialize(interruptible=False, readConfigFiles=False)
    try:
        for option, value in {"General.Terminal": 0, "Mesh.MeshSizeMax": size}.items():
            gmsh.option.setNumber(option, value)
        if dimension == 2:
            gmsh.model.occ.addRectangle(0, -1, 0, 1, 1)
        else:
            gmsh.model.occ.addBox(0, 0, -1, 1, 1, 1)
        gmsh.model.occ.synchronize()
        gmsh.model.addPhysicalGroup(dimension, [1], name="ground")
        gmsh.model.mesh.generate(dimension)
        gmsh.write(str(path))
    finally:
        gmsh.finalize()
    return {"file": str(path)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", choices=("sweep", "overshoot"), default="sweep")
    if parser.parse_args().study == "overshoot":
        overshoot()
    elif not sweep():
        sys.exit(1)
