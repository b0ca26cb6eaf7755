"""The steady heat flow past a buried board, against continuous linear (P1) finite elements.

python benchmarks/board_flow.py [REFINEMENTS]

The P1 solution shares nothing with pf-fem but the mesh. Its flow is never below the true one.
"""

import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import gmsh
import numpy as np
import scipy.sparse
from scipy.sparse.linalg import cg

import pf_fem as pf

SOIL, BOARD, TOP, BASE = 2.0, 0.03, 10.0, -5.0


def flows(refinements: int, folder: Path) -> Iterator[tuple[int, float, float]]:
    """The cells, our flow and the P1 flow (W), as each tetrahedron is cut into eight."""
    gmsh.initialize(interruptible=False, readConfigFiles=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        shapes = gmsh.model.occ
        block, board = shapes.addBox(0, 0, -6, 12, 12, 6), shapes.addBox(3, 3, -0.55, 6, 6, 0.05)
        volumes = {tag for _, tag in shapes.fragment([(3, block)], [(3, board)])[0]}
        shapes.synchronize()
        gmsh.model.addPhysicalGroup(3, [board], name="board")
        gmsh.model.addPhysicalGroup(3, list(volumes - {board}), name="soil")
        gmsh.option.setNumber("Mesh.MeshSizeMax", 1.6)
        gmsh.model.mesh.generate(3)
        for level in range(refinements + 1):
            gmsh.write(str(folder / f"{level}.msh"))
            if level < refinements:
                gmsh.model.mesh.refine()
    finally:
        gmsh.finalize()
    rock = {"water_content": 0.0, "heat_capacity": 2e6}
    conductivity = {"soil": SOIL, "board": BOARD}
    for level in range(refinements + 1):
        result = pf.run(
            pf.Case(
                mesh={"file": folder / f"{level}.msh"},
                materials={
                    n: rock | {"region": n, "conductivity": k} for n, k in conductivity.items()
                },
                initial={"temperature": "steady"},
                boundaries={"top": {"temperature": TOP}, "bottom": {"temperature": BASE}},
                time={"end": 1e6, "step": 1e6},
            )
        )
        grid, ours = result.fields(), result.summary["energy"]["boundaries"]["top"] / 1e6
        k = np.where(grid["material"] == 0, SOIL, BOARD)
        yield grid.n_cells, ours, linear_elements(grid.points, grid.cells.reshape(-1, 5)[:, 1:], k)


def linear_elements(points: np.ndarray, cells: np.ndarray, conductivity: np.ndarray) -> float:
    """The flow (W), from the energy of the P1 solution."""
    corners = np.pad(points[cells], ((0, 0), (0, 0), (1, 0)), constant_values=1)
    gradients, volume = np.linalg.inv(corners)[:, 1:], np.abs(np.linalg.det(corners)) / 6
    local = np.einsum("c,cxi,cxj->cij", conductivity * volume, gradients, gradients)
    where = cells.repeat(4, axis=1).ravel(), np.tile(cells, 4).ravel()
    matrix = scipy.sparse.csr_array((local.ravel(), where))
    u = TOP + (TOP - BASE) * np.asarray(points[:, 2]) / 6
    free = (u < TOP - 1e-9) & (u > BASE + 1e-9)
    inner = matrix[free][:, free]
    scaling = scipy.sparse.diags_array(1 / inner.diagonal())
    change, failed = cg(inner, -(matrix @ u)[free], rtol=1e-10, M=scaling)
    assert not failed
    u[free] += change
    return float(u @ matrix @ u) / (TOP - BASE)


if __name__ == "__main__":
    warnings.simplefilter("ignore", pf.InputWarning)
    with tempfile.TemporaryDirectory() as scratch:
        for count, ours, theirs in flows(int(sys.argv[1]) if sys.argv[1:] else 3, Path(scratch)):
            print(f"{count:9,} cells: {ours:.2f} W, P1 {theirs:.2f} W, {ours / theirs - 1:+.2%}")
