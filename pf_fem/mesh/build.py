"""From the `mesh` table to a distributed Domain."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import mesh as meshing
from mpi4py import MPI

from pf_fem.case.meshes import Box, Column, Mesh, TaggedMesh, Terrain
from pf_fem.mesh import partition
from pf_fem.mesh.domain import Domain, Part
from pf_fem.mesh.exchange import Lookup
from pf_fem.mesh.layers import layer_count, layer_faces
from pf_fem.readers.meshes.arrays import MeshArrays, Share
from pf_fem.support import limits
from pf_fem.support.errors import InputError
from pf_fem.support.parallel import Comm, from_root, together
from pf_fem.support.typing import Floats, Indices, Mask


def build_domain(table: Mesh | TaggedMesh, interfaces: Sequence[float], comm: Comm) -> Domain:
    """The mesh of `table`. Layered meshes get a cell face at each depth in `interfaces` (m)."""
    if isinstance(table, TaggedMesh):
        return _adopt(table)
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    machines = comm.allreduce(int(node.rank == 0))
    node.Free()
    most = comm.allreduce(limits.most_cells(machines), MPI.MIN)
    if table.box:
        return Domain(_box(table.box, most, comm), table.axisymmetric)
    kind = next(key for key in ("column", "section", "terrain", "file") if getattr(table, key))
    try:
        arrays = _share(table, interfaces, most, comm)
    except InputError as error:
        raise error.within(key=f"mesh.{kind}") from None
    return distribute(arrays, table.axisymmetric, comm)


def _refuse_beyond(most: int, cells: float, key: str | None = None) -> None:
    if cells > most:
        raise InputError(
            f"{cells:.3g} cells do not fit in memory, which holds about {most:.2g}. "
            "Use fewer cells or more machines.",
            key=key,
        )


def _box(box: Box, most: int, comm: Comm) -> Any:
    dimension = len(box.size)
    cell = box.cell or ("quadrilateral" if dimension == 2 else "hexahedron")
    pieces = {"triangle": 2, "tetrahedron": 6}.get(cell, 1)
    _refuse_beyond(most, pieces * math.prod(map(float, box.cells)), "mesh.box.cells")
    low = np.array([0.0] * (dimension - 1) + [-box.size[-1]])
    shape = [low, low + box.size], list(box.cells), meshing.CellType[cell]
    if dimension == 2:
        return meshing.create_rectangle(comm, *shape)
    # DOLFINx numbers a box along x, then y, then z.
    plan = box.cells[1], box.cells[0]
    partitioner = partition.by_columns(plan, lambda i: i // pieces % math.prod(plan), comm)
    return meshing.create_box(comm, *shape, partitioner=partitioner)


def _share(table: Mesh, interfaces: Sequence[float], most: int, comm: Comm) -> MeshArrays:
    """This rank's part of the mesh. Of a kind that cannot come in parts, rank 0 has the whole."""
    if terrain := table.terrain:
        from pf_fem.mesh.terrain import layers_under, surface_in
        from pf_fem.readers.terrain.surface import Request

        choices = dict(terrain.window or ())
        choices |= {"cell_size": terrain.cell_size, "elevation_unit": terrain.elevation_unit}
        faces = _faces(terrain, interfaces, most)
        request = Request(len(faces) - 1, most, **choices)
        surface = from_root(comm, lambda: surface_in(terrain.file, request))
        return layers_under(surface, faces, Share(comm.rank, comm.size))
    if table.file and comm.size > 1:
        from pf_fem.mesh.shares import read_share

        if share := read_share(table.file, comm):
            _refuse_beyond(most, comm.allreduce(len(share.cells)))
            return share
    with together(comm):
        whole = _whole(table, interfaces, most) if comm.rank == 0 else None
    nothing = comm.bcast(whole and _without_cells(whole)) if comm.size > 1 else whole
    return whole or nothing  # type: ignore[return-value]


def _without_cells(arrays: MeshArrays) -> MeshArrays:
    regions = [replace(group, members=group.members[:0]) for group in arrays.regions]
    return replace(arrays, points=arrays.points[:0], cells=arrays.cells[:0], regions=regions)


def _whole(table: Mesh, interfaces: Sequence[float], most: int) -> MeshArrays:
    if table.column:
        heights = 0.0 - _faces(table.column, interfaces, most)
        first = np.arange(heights.size - 1)
        return MeshArrays(heights[:, None], np.column_stack((first, first + 1)), "interval")
    if table.section:
        from pf_fem.mesh.sections.meshing import section_mesh

        arrays = section_mesh(table.section)
    else:
        from pf_fem.readers.meshes import read_mesh

        assert table.file
        arrays = read_mesh(table.file)
    _refuse_beyond(most, len(arrays.cells))
    return arrays


def _faces(layers: Column | Terrain, interfaces: Sequence[float], most: int) -> Floats:
    depth, top_cell, growth = layers.depth, layers.top_cell, layers.growth
    count = layer_count(depth, top_cell=top_cell, growth=growth) if top_cell else layers.cells
    _refuse_beyond(most, count or 0)
    return layer_faces(depth, interfaces, cells=layers.cells, top_cell=top_cell, growth=growth)


def distribute(share: MeshArrays, axisymmetric: bool, comm: Comm) -> Domain:
    """Partition the mesh of which each rank holds a `share`, with its groups."""
    count, plan = comm.allreduce(len(share.cells)), share.plan
    element = basix.ufl.element("Lagrange", share.cell_type, 1, shape=share.points.shape[1:])
    partitioner = partition.by_columns(plan, lambda i: i // (count // math.prod(plan)), comm)
    mesh = meshing.create_mesh(comm, share.cells, ufl.Mesh(element), share.points, partitioner)
    domain = Domain(mesh, axisymmetric, notes=list(share.notes))
    domain.doubts += [f"mesh: {doubt}" for doubt in share.doubts]

    if share.regions:
        lookup = Lookup(comm, len(share.cells), np.asarray(mesh.topology.original_cell_index))
    for group in share.regions:
        member = np.zeros(len(share.cells), bool)
        member[group.members] = True
        domain.regions.append(Part(group.name, group.number, lookup.fetch(member)))

    geometry, nodes = domain.geometry, np.asarray(mesh.geometry.input_global_indices)

    def keys(cell: Indices, side: Indices) -> Any:
        return _keys(nodes[geometry.shapes.vertices[cell[:, None], geometry.shapes.sides[side]]])

    outer = keys(geometry.exterior.cell, geometry.exterior.side)
    inner = cache(lambda: keys(geometry.interior.cells[:, 0], geometry.interior_side[:, 0]))
    for group in share.boundaries:
        members = np.unique(_keys(group.members))
        part = Part(group.name, group.number, np.isin(outer, members))
        if comm.allreduce(int(part.mask.sum())) < members.size:
            part = replace(part, buried=np.flatnonzero(np.isin(inner(), members)))
        domain.boundaries.append(part)
    return domain


def _keys(facets: Indices) -> Any:
    """One comparable item for each facet, whatever the order of its corners."""
    corners = np.ascontiguousarray(np.sort(facets, axis=1), dtype=np.int64)
    return corners.view(f"V{8 * corners.shape[1]}").ravel()


def _adopt(table: TaggedMesh) -> Domain:
    mesh = table.mesh
    topology, comm, dimension = mesh.topology, mesh.comm, mesh.topology.dim
    shapes = ("interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron")
    plain = mesh.geometry.cmaps[0].degree == 1 and mesh.geometry.x.dtype == np.float64
    if not plain or mesh.geometry.dim != dimension or topology.cell_name() not in shapes:
        raise InputError(
            f"needs first-order cells ({', '.join(shapes)}) in double precision, with as many "
            "coordinates as the cells have dimensions: pass gdim to the Gmsh reader.",
            key="mesh",
        )
    index = topology.index_map(dimension)
    topology.create_connectivity(dimension - 1, dimension)
    topology.create_connectivity(dimension, dimension - 1)
    if comm.allreduce(len(topology.interprocess_facets())) and not comm.allreduce(index.num_ghosts):
        raise InputError(
            "has no ghost cells, so no heat could pass between ranks. Make it with partitioner="
            "dolfinx.mesh.create_cell_partitioner(GhostMode.shared_facet, 2).",
            key="mesh",
        )
    domain = Domain(mesh, table.axisymmetric)
    try:
        unnumbered = len(topology.original_cell_index) < index.size_local
    except RuntimeError:  # A submesh has no such numbers.
        unnumbered = True
    if comm.allreduce(unnumbered, MPI.LOR):
        domain.original_cells = np.arange(*index.local_range)

    for name, number, mask in _tagged(table.cell_tags, table.regions, index, comm):
        domain.regions.append(Part(name, number, mask))
    geometry, facet_index = domain.geometry, topology.index_map(dimension - 1)
    of_cell = topology.connectivity(dimension, dimension - 1).array.reshape(
        -1, len(geometry.shapes.sides)
    )
    outer = of_cell[geometry.exterior.cell, geometry.exterior.side]
    inner = of_cell[geometry.interior.cells[:, 0], geometry.interior_side[:, 0]]
    for name, number, mask in _tagged(table.facet_tags, table.boundaries, facet_index, comm):
        domain.boundaries.append(Part(name, number, mask[outer], np.flatnonzero(mask[inner])))
    return domain


def _tagged(
    tags: Any, names: dict[str, int], index: Any, comm: Comm
) -> list[tuple[str | None, int, Mask]]:
    """A mask for each tag, right on the ghosts even if the script tagged only what it owns."""
    from dolfinx import la

    if tags is None:
        return []
    parts: list[tuple[str | None, int, Mask]] = []
    marks = la.vector(index)
    for number in sorted(set().union(*comm.allgather(np.unique(tags.values).tolist()))):
        marks.array[:] = 0
        marks.array[tags.find(number)] = 1
        marks.scatter_reverse(la.InsertMode.add)
        marks.scatter_forward()
        aliases: list[str | None] = [name for name, tag in names.items() if tag == number]
        parts += [(name, number, marks.array > 0) for name in aliases or [None]]
    return parts
