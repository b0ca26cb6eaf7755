"""The benchmarks of flow on finer meshes than `pf-fem verify` has, and the cost of a step.

python benchmarks/flow.py [thaw] [inclusion] [talik] [air] [cost]
"""

import sys
import tempfile
import time
from typing import Any

import gmsh
import numpy as np
from mpi4py import MPI

import pf_fem as pf
from pf_fem.verification import flow

HALF = 0.333 / 2
"""m: half the side of the inclusion."""
FOLDER = tempfile.TemporaryDirectory()


def closure(result: pf.Result) -> str:
    summary = result.summary
    error = (summary.get("water") or summary["air"])["error"]
    return (
        f"{summary['cells']} cells, {summary['cut_steps']} cuts, "
        f"energy {summary['energy_error']:.0e}, mass {error:.0e}"
    )


def triangles(width: float, depth: float, size: float, fine: Any = None, ice: Any = None) -> dict:
    """Gmsh's, under a surface at 0. `fine` is a size and its (left, right, depth).

    `ice` draws a shape with the kernel that it is given, and the cells then follow its edge.
    """
    gmsh.initialize(interruptible=False, readConfigFiles=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        shapes, fields = gmsh.model.occ, gmsh.model.mesh.field
        whole = [(2, shapes.addRectangle(0, -depth, 0, width, depth))]
        if ice:
            shapes.fragment(whole, shapes.intersect([(2, ice(shapes))], whole, removeTool=False)[0])
        shapes.synchronize()
        gmsh.model.addPhysicalGroup(2, [tag for _, tag in gmsh.model.getEntities(2)], name="all")
        least, (left, right, down) = fine or (size, (0, 0, 0))
        box = {"XMin": left, "XMax": right, "YMin": -down, "YMax": 1, "ZMin": -1, "ZMax": 1}
        fields.setAsBackgroundMesh(field := fields.add("Box"))
        for key, value in (box | {"VIn": least, "VOut": size, "Thickness": 8 * size}).items():
            fields.setNumber(field, key, value)
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        gmsh.model.mesh.generate(2)
        path = tempfile.mkstemp(".msh", dir=FOLDER.name)[1]
        gmsh.write(path)
    finally:
        gmsh.finalize()
    return {"file": path}


def graded(size: float) -> pf.TaggedMesh:
    """TH2 on rectangles of that `size` (m) in the inclusion, which grow away from it."""
    from dolfinx import mesh as meshing  # It loads only after mpi4py.

    def away(length: float) -> np.ndarray:
        count = int(np.log(1 + 0.1 * length / size) / np.log(1.1))
        ends = np.cumsum(1.1 ** np.arange(count))
        return length * ends / ends[-1]

    count = round(HALF / size)
    inside = np.linspace(1 - HALF, 1 + HALF, 2 * count + 1)
    x = np.r_[1 - HALF - away(1 - HALF)[::-1], inside, 1 + HALF + away(2 - HALF)]
    y = -np.r_[np.linspace(0, HALF, count + 1), HALF + away(0.5 - HALF)][::-1]
    counts = [x.size - 1, y.size - 1]
    mesh = meshing.create_rectangle(
        MPI.COMM_WORLD, [[0, 0], counts], counts, meshing.CellType.quadrilateral
    )
    i, j = mesh.geometry.x[:, :2].round().astype(int).T
    mesh.geometry.x[:, 0], mesh.geometry.x[:, 1] = x[i], y[j]
    return pf.TaggedMesh(mesh=mesh)


def thaw() -> None:
    for flux, expected in flow.FRONTS.items():
        print(f"TH1, {flux} m/yr: {flow.front(flux, 400, '30 min'):.5f} m, against {expected}")


def inclusion() -> None:
    def square(shapes: Any) -> int:
        return shapes.addRectangle(1 - HALF, -HALF, 0, 2 * HALF, HALF)

    fitted = triangles(3, 0.5, 0.06, (0.008, (1 - HALF, 1 + HALF, HALF)), square)
    for name, mesh in ("quadrilaterals", graded(0.005)), ("triangles", fitted):
        for gradient, (least, median, most) in flow.THAW_HOURS.items():
            step = "3 min" if gradient > 5 else "6 min"
            result = pf.run(flow.inclusion(mesh, gradient, step, f"{min(most, 1.06 * median)} h"))
            hours = flow.hours_to_zero(result.history, "coldest")
            print(
                f"TH2, {name}, {gradient} %: {hours:.2f} h, {100 * (hours / median - 1):+.1f} % "
                f"from the median of {least} to {most}; {closure(result)}"
            )


def talik() -> None:
    def disc(shapes: Any) -> int:
        return shapes.addDisk(0.5, -0.6, 0, flow.RADIUS, flow.RADIUS)

    fitted = triangles(1, 0.5, 0.025, (0.01, (0.3, 0.8, 0.12)), disc)
    for gradient in 3, 6, 9, 15:
        times = ("3 min", "20 h") if gradient == 3 else ("6 min", "40 h")
        cases = flow.talik_on_squares(100, gradient, *times), flow.talik(fitted, gradient, *times)
        for name, case in zip(("quadrilaterals", "triangles"), cases, strict=True):
            result = pf.run(case)
            passing = np.diff(result.history["boundary_water:left"].iloc[-2:]) / case.time.step
            print(
                f"TH3, {name}, {gradient} %: the centre freezes after "
                f"{flow.hours_to_zero(result.probes, 'centre'):.2f} h, and ends at "
                f"{result.probes['centre'].iloc[-1]:.2f} °C with an equivalent conductivity of "
                f"{passing[0] / (0.01 * gradient * 0.5):.3g} m/s; {closure(result)}"
            )


def air() -> None:
    squares = {"box": {"size": [1.0, 1.0], "cells": [40, 40]}}
    for name, mesh in ("quadrilaterals", squares), ("triangles", triangles(1, 1, 0.04)):
        for heated, expected in flow.NUSSELT.items():
            result = pf.run(flow.square(mesh, 100, heated, 8))
            found = flow.nusselt(result, heated)
            print(f"Nusselt, {name}, warm {heated}: {found:.3f} for {expected}; {closure(result)}")
        result = pf.run(flow.square(mesh, 35, "bottom", 100))
        first, last = (abs(result.fields(when)["air_flux"]).max() for when in (0, None))
        print(
            f"Ra = 35, {name}: Nusselt {flow.nusselt(result, 'bottom'):.7f}, and the roll fades "
            f"from {first:.0e} to {last:.0e} m/s in 100 days"
        )


def cost() -> None:
    """A season's thaw over a frozen aquifer, in which ice changes the head at every step."""

    def microseconds(box: dict, keys: dict, boundaries: dict) -> float:
        case = pf.Case(
            mesh={"box": box},
            materials={"silt": {"preset": "silt", **keys}},
            initial={"temperature": "-2 + 0.6*depth"},
            boundaries={"top": {"temperature": "-2 + x/10 + 10*sin(2*pi*t/year)"}} | boundaries,
            time={"end": "1 yr", "step": "5 d"},
        )
        steps, marks = iter(pf.Simulation(case)), []
        for _ in range(7):
            cells = next(steps).temperature.x.array.size
            marks.append(time.process_time())
        return 1e6 * (marks[-1] - marks[1]) / 5 / cells

    water = {"hydraulic_conductivity": 1e-5, "impedance": 15}
    heads = {"left": {"head": 1.0, "temperature": "-2 + 0.6*depth"}, "right": {"head": 0.0}}
    for cell, counts in (
        ("quadrilateral", [80, 40]),
        ("quadrilateral", [240, 120]),
        ("triangle", [140, 70]),
        ("hexahedron", [40, 20, 50]),
        ("tetrahedron", [20, 10, 20]),
    ):
        box = {"size": [20.0, 10.0, 10.0][: len(counts)], "cells": counts, "cell": cell}
        flowing, still = (
            min(microseconds(box, *keys) for _ in range(2)) for keys in ((water, heads), ({}, {}))
        )
        print(f"{cell} {counts}: {flowing:.2f} against {still:.2f} µs, {flowing / still:.1f} times")


PARTS = {part.__name__: part for part in (thaw, inclusion, talik, air, cost)}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
