"""Gmsh's part: cells between the nodes that are given. It runs in a process of its own.

So it takes no signals, prints nothing, and leaves alone a model that the user's script has open.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from pf_fem.mesh.sections.plane import Points, as_points
from pf_fem.mesh.sections.sizes import Columns, Sizes
from pf_fem.support.errors import InputError
from pf_fem.support.typing import Floats, Indices

FRONTAL_DELAUNAY, NO_NEW_NODES = 6, 3
LINE, QUADRANGLE = 1, 3
OPTIONS = {
    "General.Terminal": 0,
    "General.NumThreads": 1,
    "Geometry.AutoCoherence": 0,
    "Mesh.MeshSizeExtendFromBoundary": 0,
    "Mesh.MeshSizeFromPoints": 0,
}
QUADRILATERALS = {
    # Join triangles in pairs where they make a good quadrilateral, and then quarter every cell.
    "Mesh.RecombineAll": 1,
    "Mesh.RecombinationAlgorithm": 0,
    "Mesh.RecombineMinimumQuality": 0.45,
    "Mesh.RecombineOptimizeTopology": 0,
    "Mesh.RecombineNodeRepositioning": 0,
    "Mesh.SubdivisionAlgorithm": 1,
}

type Tags = tuple[dict[complex, int], list[list[int]]]
"""Gmsh's numbers for the points, and for the lines along each edge."""


class Outline(NamedTuple):
    """What is to be meshed: see `Drawing` and `Nodes`."""

    loops: list[list[Indices]]
    largest: Floats
    """The size of each face's cells (m), at most."""
    on_edges: list[Points]
    in_faces: list[Points]
    columns: Columns
    sizes: Sizes


class Filled(NamedTuple):
    """The cells of each face and the facets of each edge, as indices of `points`."""

    points: Points
    cells: list[Indices]
    facets: list[Indices]


def fill(outline: Outline) -> Filled:
    """Quadrilaterals, with a node between each two that were given."""
    try:
        import gmsh
    except (ImportError, OSError) as error:
        raise InputError(
            f"needs Gmsh, which does not load ({error}). Install the system's libGLU and X "
            "libraries: see Install in the manual."
        ) from None

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    mesh, sizes = gmsh.model.mesh, outline.sizes
    # Gmsh's tolerances suit coordinates near zero, and a map's are not.
    origin = outline.on_edges[0][0]

    def size(dimension: int, face: int, x: float, y: float, *_: float) -> float:
        if dimension < 2:
            return sizes.largest
        return float(min(sizes.width(np.array(origin + complex(x, y))), outline.largest[face - 1]))

    def generate(outline: Outline, options: dict[str, Any]) -> Tags:
        gmsh.clear()
        for name, value in options.items():
            gmsh.option.setNumber(name, value)
        tags = _build(gmsh.model, outline, origin)
        mesh.setSizeCallback(size)
        mesh.generate(2)
        return tags

    def placed(coordinates: Floats) -> Points:
        return origin + as_points(coordinates.reshape(-1, 3)[:, :2])

    # Gmsh takes flat cells for bad ones and breaks them up, so only its other nodes are kept.
    generate(outline, OPTIONS | {"Mesh.Algorithm": FRONTAL_DELAUNAY})
    added = [placed(mesh.getNodes(2, face + 1)[1]) for face in range(len(outline.loops))]
    kept = [
        np.append(own, new[~outline.columns.hold(new)])
        for own, new in zip(outline.in_faces, added, strict=True)
    ]
    options = QUADRILATERALS | {"Mesh.Algorithm": NO_NEW_NODES}
    given, curves = generate(outline._replace(in_faces=kept), options)

    tags, coordinates, _ = mesh.getNodes()
    index = np.zeros(int(tags.max()) + 1, np.int64)
    index[tags] = np.arange(tags.size)
    points = placed(coordinates)
    for point, tag in given.items():  # Exactly, so that a side stays straight.
        points[index[mesh.getNodes(0, tag)[0]]] = point

    def elements(kind: int, corners: int, entities: Any) -> Indices:
        nodes = np.concatenate([mesh.getElementsByType(kind, tag)[1] for tag in entities])
        return index[nodes.astype(np.int64)].reshape(-1, corners)

    cells = [elements(QUADRANGLE, 4, [face + 1]) for face in range(len(outline.loops))]
    return Filled(points, cells, [elements(LINE, 2, lines) for lines in curves])


def _build(model: Any, outline: Outline, origin: complex) -> Tags:
    """Make Gmsh's model, with a line for each facet."""
    geo = model.geo
    nodes = dict.fromkeys(np.concatenate(outline.on_edges + outline.in_faces).tolist())
    tags = {z: geo.addPoint((z - origin).real, (z - origin).imag, 0) for z in nodes}
    curves = [
        [geo.addLine(tags[start], tags[end]) for start, end in pairwise(edge.tolist())]
        for edge in outline.on_edges
    ]
    for lines in curves:
        for line in lines:
            geo.mesh.setTransfiniteCurve(line, 2)

    def run(edge: int) -> list[int]:
        return curves[edge - 1] if edge > 0 else [-line for line in curves[-edge - 1][::-1]]

    for face, loops in enumerate(outline.loops, 1):
        rings = [geo.addCurveLoop([line for edge in loop for line in run(edge)]) for loop in loops]
        geo.addPlaneSurface(rings, face)
    geo.synchronize()
    for face, points in enumerate(outline.in_faces, 1):
        model.mesh.embed(0, [tags[z] for z in points.tolist()], 2, face)
    return tags, curves
