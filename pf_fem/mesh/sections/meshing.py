"""From the `mesh.section` table to cells."""

import hashlib
import json
import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely

from pf_fem.case.sections import Extrusion, Section
from pf_fem.case.toml import plain
from pf_fem.mesh.export import as_msh
from pf_fem.mesh.sections.drawing import Drawing, draw
from pf_fem.mesh.sections.filling import Filled, Outline, fill
from pf_fem.mesh.sections.grading import grade
from pf_fem.mesh.sections.layering import place_nodes
from pf_fem.mesh.sections.plane import as_pairs, describe
from pf_fem.mesh.sections.sizes import Sizes
from pf_fem.readers.meshes import read_mesh
from pf_fem.readers.meshes.arrays import Group, MeshArrays
from pf_fem.readers.meshes.convert import TENSOR_ORDER
from pf_fem.readers.meshes.isolation import ChildError, in_child
from pf_fem.support.errors import InputError
from pf_fem.support.typing import Floats

MOST_CELLS = 2_000_000
"""In the plane. More comes from a size in the wrong unit, and would take Gmsh many minutes."""

_meshes: dict[str, MeshArrays] = {}
"""The last few, since the runs of a study often share one."""


def section_mesh(section: Section) -> MeshArrays:
    """Quadrilaterals in (x, y); if extruded, hexahedra in (x, y, z) with the section's y as z.

    The same section gives the same arrays, which callers must not change.
    """
    return _keep(section, _meshes.get(_digest(section)) or _mesh(section))


def section_as_text(section: Section) -> str:
    """Its mesh as a Gmsh file, which `recall` takes."""
    return as_msh(section_mesh(section), _digest(section))


def recall(section: Section, file: Path) -> None:
    """Let `section` have the mesh in `file` from now on, if that was made from the same keys.

    Another version of Gmsh may place its nodes otherwise, and a resume needs the same cells.
    """
    with suppress(OSError, InputError), file.open("rb") as saved:
        if _digest(section).encode() in saved.read(512):
            read, drawing = read_mesh(file), draw(section)
            no_facets = np.zeros((0, 4 if section.extrude else 2), np.int64)
            regions = _named(read.regions, section.regions, np.zeros(0, np.int64))
            boundaries = _named(read.boundaries, drawing.boundaries, no_facets)
            read = replace(read, regions=regions, boundaries=boundaries)
            _keep(section, replace(read, notes=drawing.notes, doubts=drawing.doubts))


def _named(groups: list[Group], names: Iterable[str], nothing: np.ndarray) -> list[Group]:
    """A file has no groups that are empty."""
    members = {group.number: group.members for group in groups}
    return [Group(name, None, members.get(number, nothing)) for number, name in enumerate(names, 1)]


def _digest(section: Section) -> str:
    keys = json.dumps(plain(section))
    return f"pf-fem section {hashlib.sha256(keys.encode()).hexdigest()}"


def _keep(section: Section, arrays: MeshArrays) -> MeshArrays:
    _meshes.pop(_digest(section), None)
    _meshes[_digest(section)] = arrays
    if len(_meshes) > 4:
        del _meshes[next(iter(_meshes))]
    return arrays


def _mesh(section: Section) -> MeshArrays:
    drawing = draw(section)
    sizes, largest = grade(section, drawing)
    _refuse_too_many(drawing, sizes, largest)
    try:
        filled = in_child(fill, Outline(drawing.loops, largest, *place_nodes(drawing, sizes)))
    except ChildError as error:
        raise InputError(f"Gmsh could not mesh it ({error}). Try another size.") from None
    _require_whole(drawing, filled)

    cells = np.concatenate(filled.cells, dtype=np.int64)[:, TENSOR_ORDER["quadrilateral"]]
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
    plane = MeshArrays(points, cells, "quadrilateral", regions, boundaries, notes, doubts=doubts)
    return _extruded(plane, section.extrude, section.refine) if section.extrude else plane


def _refuse_too_many(drawing: Drawing, sizes: Sizes, largest: Floats) -> None:
    inside = (shapely.area(drawing.faces) / largest**2).sum()
    lengths = np.abs(sizes.sources.end - sizes.sources.start)
    along = (lengths / np.maximum(sizes.thin, sizes.wide) / sizes.growth).sum()
    if (count := 5 * max(inside, along)) > MOST_CELLS:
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
    """The quadrilaterals, drawn out along y."""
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
        cells=swept(plane.cells),
        cell_type="hexahedron",
        regions=[replace(one, members=(one.members + offsets).ravel()) for one in plane.regions],
        boundaries=[replace(one, members=swept(one.members)) for one in plane.boundaries],
    )
