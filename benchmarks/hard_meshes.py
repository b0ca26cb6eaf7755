"""Meshes such as engineers make, from a seed: thin boards, piles, slivers, cliffs and worse."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import gmsh
import numpy as np
from scipy.spatial import Delaunay

WIDTH, DEPTH = 10.0, 5.0
SIDES = ["top", "bottom", "left", "right", "front", "back"]
type Random = np.random.Generator


class HardMesh(NamedTuple):
    """The `table` is a case's mesh. The `places` say where each of its two materials lies."""

    name: str
    table: dict[str, Any]
    dimension: int
    places: dict[str, dict[str, Any]]
    outside: list[str]
    """Boundaries that cover its whole outside."""
    chilled: str
    """The one that drives it: a pipe if it has one, else the top."""
    flat: bool = True
    """Whether all its facets are."""


def make(seed: int, folder: Path) -> HardMesh:
    """Consecutive seeds go through the families, in 2D, axisymmetric and 3D."""
    family, space = KINDS[seed % len(KINDS)]
    random, dimension = np.random.default_rng(seed), 3 if space == "3D" else 2
    path = folder / f"{seed}.msh"
    gmsh.initialize(interruptible=False, readConfigFiles=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("Mesh.AngleToleranceFacetOverlap", 0.001)
        mesh = family(random, dimension, path)
    finally:
        gmsh.finalize()
    table = mesh.table | {"axisymmetric": space == "axisymmetric"}
    return mesh._replace(name=f"{family.__name__}, {space}", table=table)


def _between(random: Random, least: float, most: float) -> float:
    """Evenly spread on a logarithmic scale."""
    return math.exp(random.uniform(math.log(least), math.log(most)))


def _block(dimension: int, x: tuple[float, float], z: tuple[float, float], y: Any = None) -> int:
    if dimension == 2:
        return gmsh.model.occ.addRectangle(x[0], z[0], 0, x[1] - x[0], z[1] - z[0])
    y = y or x
    return gmsh.model.occ.addBox(x[0], y[0], z[0], x[1] - x[0], y[1] - y[0], z[1] - z[0])


def _embed(random: Random, dimension: int, parts: list[int], path: Path) -> HardMesh:
    """Mesh the ground with the `parts` in it, with no care for their thinness."""
    shapes, ground = gmsh.model.occ, _block(dimension, (0, WIDTH), (-DEPTH, 0))
    everything, pieces = shapes.fragment([(dimension, ground)], [(dimension, p) for p in parts])
    shapes.synchronize()
    inside = sorted({tag for piece in pieces[1:] for _, tag in piece})
    soil = [tag for _, tag in everything if tag not in inside]
    gmsh.model.addPhysicalGroup(dimension, soil, name="soil")
    gmsh.model.addPhysicalGroup(dimension, inside, name="part")
    size = random.uniform(0.3, 2.0) if dimension == 2 else random.uniform(1.0, 2.2)
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.option.setNumber(
        "Mesh.MeshSizeExtendFromBoundary", int(dimension == 2 and random.integers(2))
    )
    gmsh.option.setNumber("Mesh.Optimize", int(random.integers(2)))
    return _save(dimension, path)


def _save(dimension: int, path: Path) -> HardMesh:
    gmsh.model.mesh.generate(dimension)
    gmsh.write(str(path))
    places = {name: {"region": name} for name in ("soil", "part")}
    return HardMesh("", {"file": str(path)}, dimension, places, SIDES[: 2 * dimension], "top")


def _board(random: Random, dimension: int, top: float) -> tuple[int, float]:
    thickness, span = _between(random, 0.002, 0.1), (random.uniform(1, 4), random.uniform(6, 9))
    return _block(dimension, span, (top - thickness, top)), top - thickness


def buried_board(random: Random, dimension: int, path: Path) -> HardMesh:
    """A level board of 2 to 100 mm."""
    return _embed(random, dimension, [_board(random, dimension, -random.uniform(0.1, 2))[0]], path)


def tilted_board(random: Random, dimension: int, path: Path) -> HardMesh:
    """The same, at up to 20°."""
    board, angle = _board(random, dimension, -2.5)[0], random.uniform(0.03, 0.35)
    centre, axis = ((5, -2.5, 0), (0, 0, 1)) if dimension == 2 else ((5, 5, -2.5), (0.4, 1, 0))
    gmsh.model.occ.rotate([(dimension, board)], *centre, *axis, angle)
    return _embed(random, dimension, [board], path)


def stacked_boards(random: Random, dimension: int, path: Path) -> HardMesh:
    """Two to four boards, with soil as thin as they are between them."""
    boards, top = [], -random.uniform(0.2, 1)
    for _ in range(random.integers(2, 5)):
        board, bottom = _board(random, dimension, top)
        boards.append(board)
        top = bottom - _between(random, 0.002, 0.1)
    return _embed(random, dimension, boards, path)


def piles(random: Random, dimension: int, path: Path) -> HardMesh:
    """Slender piles that reach the surface."""
    parts = []
    for x in random.choice([2.0, 4.0, 6.0, 8.0], random.integers(1, 4), replace=False):
        radius, length = _between(random, 0.01, 0.15), random.uniform(2, 4.5)
        parts.append(
            _block(dimension, (x - radius, x + radius), (-length, 0), (5 - radius, 5 + radius))
        )
    return _embed(random, dimension, parts, path)


def pinching_layer(random: Random, dimension: int, path: Path) -> HardMesh:
    """A lens that thins to nothing."""
    shapes, top = gmsh.model.occ, -random.uniform(0.2, 2)
    corners = (0, top), (random.uniform(5, 9), top), (0, top - _between(random, 0.005, 0.3))
    points = [shapes.addPoint(x, *((z, 0) if dimension == 2 else (0, z))) for x, z in corners]
    lines = [shapes.addLine(points[i - 1], points[i]) for i in range(3)]
    lens = shapes.addPlaneSurface([shapes.addCurveLoop(lines)])
    if dimension == 3:
        lens = shapes.extrude([(2, lens)], 0, random.uniform(4, WIDTH), 0)[1][1]
    return _embed(random, dimension, [lens], path)


def boundary_layer(random: Random, dimension: int, path: Path) -> HardMesh:
    """A pipe inside cells from 0.1 mm thick, in the lower of two layers."""
    shapes, radius, x = gmsh.model.geo, random.uniform(0.03, 0.2), random.uniform(2, 8)
    outline = (0, 0), (0, -1), (0, -DEPTH), (WIDTH, -DEPTH), (WIDTH, -1), (WIDTH, 0)
    points = [shapes.addPoint(*corner, 0, 1.5) for corner in outline]
    lines = [shapes.addLine(points[i], points[(i + 1) % 6]) for i in range(6)]
    across = shapes.addLine(points[1], points[4])
    ends = [shapes.addPoint(x + side * radius, -3, 0, 0.8 * radius) for side in (-1, 0, 1)]
    arcs = [shapes.addCircleArc(*ends), shapes.addCircleArc(*ends[::-1])]
    upper = shapes.addPlaneSurface([shapes.addCurveLoop([lines[0], across, *lines[4:]])])
    loops = shapes.addCurveLoop([*lines[1:4], -across]), shapes.addCurveLoop(arcs)
    lower = shapes.addPlaneSurface(list(loops))
    shapes.synchronize()
    field = gmsh.model.mesh.field.add("BoundaryLayer")
    gmsh.model.mesh.field.setNumbers(field, "CurvesList", arcs)
    sizes = {"Size": _between(random, 1e-4, 2e-3), "Ratio": random.uniform(1.3, 1.8)}
    for key, value in (sizes | {"Thickness": radius, "Quads": 1}).items():
        gmsh.model.mesh.field.setNumber(field, key, value)
    gmsh.model.mesh.field.setAsBoundaryLayer(field)
    for group, tags in ((2, [lower]), (2, [upper]), (1, arcs)):
        name = "pipe" if group == 1 else "soil" if tags == [lower] else "part"
        gmsh.model.addPhysicalGroup(group, tags, name=name)
    return _save(2, path)._replace(outside=[*SIDES[:4], "pipe"], chilled="pipe")


def slivers(random: Random, dimension: int, path: Path) -> HardMesh:
    """The Delaunay cells of random points, squashed, and never improved."""
    points = random.uniform(0, 1, (250, dimension))
    points[:120] = np.where(
        random.uniform(size=(120, dimension)) < 0.3, points[:120].round(), points[:120]
    )
    box = np.indices((2,) * dimension).reshape(dimension, -1).T
    points = np.unique(np.vstack((box, points)), axis=0)
    cells = Delaunay(points).simplices
    points[:, -1] = (points[:, -1] - 1) * _between(random, 0.02, 1)
    return _discrete(WIDTH * points, cells, 2 if dimension == 2 else 4, path)


def warped_grid(random: Random, dimension: int, path: Path) -> HardMesh:
    """Thin quadrilaterals whose corners are shaken, or the prisms over them, which stay flat."""
    counts = (14, 24) if dimension == 2 else (7, 7, 12)
    lattice = np.indices([count + 1 for count in counts], dtype=float)
    plan = lattice[:2] if dimension == 2 else lattice[:2, :, :, :1]
    shake = random.uniform(-0.24, 0.24, plan.shape)
    lattice[:2] += shake * (plan % np.reshape(counts[:2], (2, *[1] * dimension)) > 0)
    points = (lattice.reshape(dimension, -1).T / counts) * WIDTH
    points[:, -1] = (points[:, -1] - WIDTH) * _between(random, 0.005, 0.5)
    index = np.arange(len(points)).reshape(lattice.shape[1:])
    ring = [(0, 0), (1, 0), (1, 1), (0, 1)]
    corners = ring if dimension == 2 else [(*corner, up) for up in (0, 1) for corner in ring]
    cells = [
        index[*(slice(i, i + n) for i, n in zip(at, counts, strict=True))].ravel() for at in corners
    ]
    return _discrete(points, np.column_stack(cells), 3 if dimension == 2 else 5, path)


def _discrete(points: np.ndarray, cells: np.ndarray, gmsh_type: int, path: Path) -> HardMesh:
    dimension, height = points.shape[1], -points[:, -1].min()
    entity = gmsh.model.addDiscreteEntity(dimension)
    padded = np.pad(points, ((0, 0), (0, 3 - dimension)))
    gmsh.model.mesh.addNodes(dimension, entity, np.arange(len(points)) + 1, padded.ravel())
    gmsh.model.mesh.addElementsByType(entity, gmsh_type, [], cells.ravel() + 1)
    gmsh.write(str(path))
    places = {"part": {"depth": [0.0, 0.3 * height]}, "soil": {"depth": [0.3 * height, math.inf]}}
    return HardMesh("", {"file": str(path)}, dimension, places, SIDES[: 2 * dimension], "top")


def steep_terrain(random: Random, dimension: int, path: Path) -> HardMesh:
    """Thin layers under a rough surface with a bluff of up to 80°."""
    x = np.linspace(0, WIDTH, 41 if dimension == 2 else 11)
    height = _between(random, 0.3, 5.5) * x[1] * np.clip((x - 5) / x[1], -1, 1)
    height = height + random.normal(0, 0.15 * x[1], (x.size,) * (dimension - 1))
    if dimension == 2:
        path, header = path.with_suffix(".csv"), "distance,elevation"
        np.savetxt(path, np.c_[x, height], delimiter=",", header=header, comments="")
    else:
        path, header = path.with_suffix(".asc"), "ncols 11\nnrows 11\nxllcenter 0\nyllcenter 0"
        np.savetxt(path, height, header=f"{header}\ncellsize 1", comments="")
    layers = {"depth": DEPTH, "top_cell": _between(random, 0.005, 0.1), "growth": 1.5}
    top = random.uniform(0.05, 0.5)
    places = {"part": {"depth": [top, top + 0.05]}}
    places |= {"cover": {"depth": [0.0, top]}, "soil": {"depth": [top + 0.05, math.inf]}}
    table = {"terrain": {"file": str(path)} | layers}
    return HardMesh("", table, dimension, places, SIDES[: 2 * dimension], "top", dimension == 2)


FAMILIES: list[Callable[[Random, int, Path], HardMesh]] = [
    buried_board, tilted_board, stacked_boards, piles, pinching_layer, slivers, warped_grid,
    steep_terrain, boundary_layer,
]  # fmt: skip
KINDS = [
    (family, space)
    for space in ("2D", "axisymmetric", "3D")
    for family in FAMILIES
    if (family, space) != (boundary_layer, "3D")
]
