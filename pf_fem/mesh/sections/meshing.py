"""From the `mesh.section` table to cells."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
import shapely

from pf_fem.case.sections import Extrusion, Section
from pf_fem.mesh.sections.drawing import Drawing, draw
from pf_fem.mesh.sections.filling import Filled, Outline, fill
from pf_fem.mesh.sections.grading import grade
from pf_fem.mesh.sections.layering import place_nodes
from pf_fem.mesh.sections.plane import as_pairs, describe
from pf_fem.mesh.sections.sizes import Sizes
from pf_fem.readers.meshes.arrays import Group, MeshArrays
from pf_fem.readers.meshes.isolation import ChildError, in_child
from pf_fem.support.errors import InputError
from pf_fem.support.typing import Floats

MOST_CELLS = 2_000_000
"""In the plane. More comes from a size in the wrong unit, and would take Gmsh many minutes."""


def section_mesh(section: Section) -> MeshArrays:
    """Triangles in (x, y); if extruded, hexahedra in (x, y, z) with the section's y as z.

    The same section gives the same arrays, which callers must not change.
    """
    return _remembered(section.model_dump_json())


@lru_cache(maxsize=4)
def _remembered(text: str) -> MeshArrays:
    section = Section.model_validate_json(text)
    drawing, solid = draw(section), section.extrude is not None
    sizes, largest = grade(section, drawing, section.refine / (2 if solid else 1))
    _refuse_too_many(drawing, sizes, largest)
    try:
        filled = in_child(
            fill, Outline(drawing.loops, largest, *place_nodes(drawing, sizes), solid)
        )
    except ChildError as error:
        raise InputError(f"Gmsh could not mesh it ({error}). Try another size.") from None
    _require_whole(drawing, filled)

    cells = np.concatenate(filled.cells, dtype=np.int64)
    region = np.repeat(drawing.region, [len(part) for part in filled.cells])
    regions = [
        Group(name, None, np.flatnonzero(region == number))
        for number, name in enumerate(section.regions)
    ]
    none = np.zeros((0, 2), np.int64)
    boundaries = [
        Group(name, None, np.concatenate([none, *(filled.facets[e] for e in np.flatnonzero(on))]))
        for name, on in drawing.boundaries.items()
    ]
    points, notes, doubts = as_pairs(filled.points), drawing.notes, drawing.doubts
    plane = MeshArrays(points, cells, "triangle", regions, boundaries, notes, doubts=doubts)
    return _extruded(plane, section.extrude, section.refine) if section.extrude else plane


def _refuse_too_many(drawing: Drawing, sizes: Sizes, largest: Floats) -> None:
    inside = (shapely.area(drawing.faces) / largest**2).sum()
    lengths = np.abs(sizes.sources.end - sizes.sources.start)
    along = (lengths / np.maximum(sizes.thin, sizes.wide) / sizes.growth).sum()
    if (count := 2.3 * max(inside, along)) > MOST_CELLS:
        raise InputError(
            f"would have some {count:.2g} cells, and the limit is {MOST_CELLS:,}. Coordinates and "
            "sizes are in metres: raise size, top_cell or growth."
        )


def _require_whole(drawing: Drawing, filled: Filled) -> None:
    """Gmsh can leave a face empty, or fold cells over each other, with no more than a warning."""
    for face, cells in zip(drawing.faces, filled.cells, strict=True):
        corners = filled.points[cells] - filled.points[cells[:, :1]]
        area = np.abs((corners[:, :-1].conj() * corners[:, 1:]).imag).sum() / 2
        if not math.isclose(area, face.area, rel_tol=1e-6):
            place = describe(complex(*face.point_on_surface().coords[0]))
            raise InputError(f"Gmsh could not fill the region at {place}. Try another size.")


def _extruded(plane: MeshArrays, extrusion: Extrusion, refine: float) -> MeshArrays:
    """Quadrilaterals, with their corners in Gmsh's order, drawn out along y."""
    slices = math.ceil(extrusion.cells * refine)
    if slices * len(plane.cells) > 10 * MOST_CELLS:
        problem = f"makes {slices * len(plane.cells):.3g} cells in all. Use fewer."
        raise InputError(problem, key="extrude.cells")
    x, z = plane.points.T
    y = np.linspace(0, extrusion.length, slices + 1)[:, None]
    points = np.stack(np.broadcast_arrays(x, y, z), axis=-1).reshape(-1, 3)

    def swept(rows: np.ndarray) -> np.ndarray:
        first = rows + x.size * np.arange(slices)[:, None, None]
        return np.concatenate((first, first + x.size), axis=2).reshape(-1, 2 * rows.shape[1])

    offsets = len(plane.cells) * np.arange(slices)[:, None]
    return replace(
        plane,
        points=points,
        cells=swept(plane.cells[:, [0, 1, 3, 2]]),
        cell_type="hexahedron",
        regions=[replace(one, members=(one.members + offsets).ravel()) for one in plane.regions],
        boundaries=[replace(one, members=swept(one.members)) for one in plane.boundaries],
    )
