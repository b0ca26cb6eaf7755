"""Each rank's peak memory on a large mesh: python benchmarks/large_meshes.py [CELLS] [RANKS]."""

import json
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import pf_fem as pf
from pf_fem.readers.meshes.split import split_cells
from pf_fem.support.environment import mpirun

GRADIENT = 0.03
"""K/m. The run starts from this profile, which its conditions must keep."""


def rank_peaks(cells: int = 1_000_000, ranks: int = 4, terrain: bool = False) -> dict[str, Any]:
    """One step on about so many tetrahedra from an XDMF file, or hexahedra under a grid.

    `peaks` has the most bytes that each rank, or a process that it started, held in the whole run.
    `ratio` is rank 0's over the mean of the others'. `error` (K) is against the exact profile.
    """
    with tempfile.TemporaryDirectory() as folder:
        (_write_grid if terrain else _write_xdmf)(Path(folder), cells)
        command = [mpirun(), "-n", str(ranks), sys.executable, "-m", "mpi4py", __file__, "--rank"]
        environment = {"MPIR_CVAR_ENABLE_HEAVY_YIELD": "1"} | os.environ
        subprocess.run([*command, folder], check=True, env=environment)
        found = json.loads(Path(folder, "found.json").read_text())
    return found | {"ratio": found["peaks"][0] / float(np.mean(found["peaks"][1:]))}


def _write_xdmf(folder: Path, cells: int) -> None:
    import meshio

    count = round((cells / 6) ** (1 / 3))
    index = np.arange((count + 1) ** 3).reshape((count + 1,) * 3)
    points = 10 / count * np.indices(index.shape).reshape(3, -1).T - (0, 0, 10)
    ring = [(0, 0), (1, 0), (1, 1), (0, 1)]
    corners = [index[i:, j:, k:][:count, :count, :count].ravel() for k in (0, 1) for i, j in ring]
    tetrahedra = split_cells("hexahedron", np.column_stack(corners), points)[0]
    tags = {"MaterialIDs": [1 + (points[tetrahedra[:, 0], 2] < -2)]}
    meshio.write(folder / "site.xdmf", meshio.Mesh(points, [("tetra", tetrahedra)], cell_data=tags))


def _write_grid(folder: Path, cells: int) -> None:
    count = round((cells / 25) ** 0.5) + 1
    header = f"ncols {count}\nnrows {count}\nxllcenter 0\nyllcenter 0\ncellsize 1"
    np.savetxt(folder / "site.asc", np.zeros((count, count)), header=header, comments="")


def _one_rank(folder: Path) -> None:
    from mpi4py import MPI

    mesh: dict[str, Any] = {"file": folder / "site.xdmf"}
    if (folder / "site.asc").exists():
        mesh = {"terrain": {"file": folder / "site.asc", "depth": 10.0, "cells": 25}}
    case = pf.Case(
        mesh=mesh,
        materials={"rock": {"water_content": 0.0, "heat_capacity": 2e6, "conductivity": 2.0}},
        initial={"temperature": f"-5 + {GRADIENT}*depth"},
        boundaries={"top": {"temperature": -5.0}, "bottom": {"heat_flux": 2 * GRADIENT}},
        time={"end": "1 h", "step": "1 h"},
        output={"probes": {"middle": {"x": 5.0, "y": 5.0, "depth": 5.0}}},
    )
    result = pf.run(case, folder / "out")
    both = resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN
    peaks = MPI.COMM_WORLD.gather(1024 * max(resource.getrusage(who).ru_maxrss for who in both))
    if peaks:
        error = abs(result.probes["middle"].iloc[-1] - (-5 + 5 * GRADIENT))
        found = {"cells": result.summary["cells"], "peaks": peaks, "error": error}
        (folder / "found.json").write_text(json.dumps(found))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--rank"]:
        _one_rank(Path(sys.argv[2]))
    else:
        for kind in ("XDMF", "terrain"):
            found = rank_peaks(*map(int, sys.argv[1:3]), terrain=kind == "terrain")
            peaks = ", ".join(f"{peak / 1e6:.0f}" for peak in found["peaks"])
            print(f"{kind}, {found['cells']:,} cells: {peaks} MB")
            print(f"  rank 0 over the others {found['ratio']:.2f}, error {found['error']:.1e} K")
