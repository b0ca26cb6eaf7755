"""XDMF meshes and terrain in shares: the serial reader's mesh, or none."""

import sys

import meshio
import numpy as np
import pytest
from mpi4py import MPI

from helpers import command, hills
from pf_fem.case.meshes import Mesh
from pf_fem.mesh.build import build_domain
from pf_fem.mesh.exchange import before, joined
from pf_fem.mesh.shares import read_share
from pf_fem.readers.meshes import isolation, read_mesh
from pf_fem.readers.meshes.split import split_cells
from pf_fem.support.errors import InputError


def lattice(count=4):
    """Hexahedra in VTK's order and a random sequence, with shaken nodes; and their top facets."""
    random = np.random.default_rng(1)
    index = random.permutation((count + 1) ** 3).reshape((count + 1,) * 3)
    points = np.empty((index.size, 3))
    points[index] = np.moveaxis(np.indices(index.shape), 0, -1)
    points += random.uniform(-0.1, 0.1, points.shape)
    ring = [(0, 0), (1, 0), (1, 1), (0, 1)]
    corners = [index[i:, j:, k:][:count, :count, :count] for k in (0, 1) for i, j in ring]
    cells = np.stack(corners, axis=-1)
    return points, random.permutation(cells.reshape(-1, 8)), cells[:, :, -1, 4:].reshape(-1, 4)


def save(path, points, cells, kind, tags=None):
    data = {} if tags is None else {"MaterialIDs": [tags]}
    meshio.write(path, meshio.Mesh(points, [(kind, cells)], cell_data=data))


def write_meshes(folder):
    from dolfinx import io, mesh

    points, cells, top = lattice()
    spare = np.vstack(([[9.0, 9, 9]], points))  # A node that no cell uses, before all others.
    save(folder / "sound_hexahedra.xdmf", spare, cells + 1, "hexahedron", np.arange(64) % 3)
    save(folder / "sound_hexahedra_facets.xdmf", spare, top + 1, "quad", np.arange(16) % 2 + 5)
    square = mesh.create_unit_square(MPI.COMM_SELF, 5, 4)
    square.topology.create_connectivity(1, 2)
    with io.XDMFFile(MPI.COMM_SELF, folder / "sound_dolfinx.xdmf", "w") as file:
        file.write_mesh(square)
        for dimension, name in ((2, "cells"), (1, "facets")):
            some = np.arange(1, 30, 2, dtype=np.int32)
            tags = mesh.meshtags(square, dimension, some, some % 3)
            tags.name = name
            file.write_meshtags(tags, square.geometry)

    tetrahedra = split_cells("hexahedron", cells, points)[0]
    inner = np.linalg.norm(points - 2, axis=1).argmin()
    folded, cracked, twisted = points.copy(), tetrahedra.copy(), cells.copy()
    folded[inner] += 1.5
    cracked[tuple(np.argwhere(cracked == inner)[0])] = len(points)
    twisted[-1, :2] = twisted[-1, 1::-1]
    both = np.vstack((tetrahedra, tetrahedra + len(points)))
    faults = {
        "folded": (folded, tetrahedra),
        "cracked": (np.vstack((points, points[inner])), cracked),
        "repeated": (points, np.vstack((tetrahedra, tetrahedra[0]))),
        "overlapping": (np.vstack((points, points + 0.4)), both),
        "apart": (np.vstack((points, points + 9)), both),
        "short_of_a_node": (points[:-1], tetrahedra),
    }
    for name, arrays in faults.items():
        save(folder / f"{name}.xdmf", *arrays, "tetra")
    save(folder / "twisted.xdmf", points, twisted, "hexahedron")


def totals(domain):
    """The volume of each region and the area of each boundary, with their first moments."""
    geometry, owned = domain.geometry, domain.geometry.owned
    cells = geometry.volume[:owned, None] * (1 + geometry.centre[:owned])
    cells *= 1 + domain.original_cells[:, None]
    facets = geometry.exterior.area[:, None] * (1 + geometry.exterior_centre)
    sums = [cells.sum(axis=0), *(cells[part.mask[:owned]].sum(axis=0) for part in domain.regions)]
    sums += [facets[part.mask].sum(axis=0) for part in domain.boundaries]
    return domain.comm.allreduce(np.array(sums))


def compare(folder):
    """What each rank of the launch runs."""
    comm = MPI.COMM_WORLD
    assert read_share(folder / "sound_dolfinx.xdmf", comm)
    # A process for each of the other readings would take most of the time.
    isolation.in_child = lambda reader, path: reader(path)
    for path in folder / "sound_hexahedra.xdmf", folder / "sound_dolfinx.xdmf":
        share, whole = read_share(path, comm), comm.bcast(comm.rank or read_mesh(path))
        assert len(share.cells) < len(whole.cells)
        assert share.notes == whole.notes
        np.testing.assert_array_equal(joined(comm, share.points), whole.points)
        np.testing.assert_array_equal(joined(comm, share.cells), whole.cells)
        for ours, theirs in zip(share.regions, whole.regions, strict=True):
            members = joined(comm, before(comm, len(share.cells)) + ours.members)
            assert (ours.number, members.tolist()) == (theirs.number, theirs.members.tolist())
        for ours, theirs in zip(share.boundaries, whole.boundaries, strict=True):
            assert (ours.number, ours.members.tolist()) == (theirs.number, theirs.members.tolist())
    for name in ("cracked", "repeated", "overlapping", "apart", "short_of_a_node", "twisted"):
        assert read_share(folder / f"{name}.xdmf", comm) is None, name
    with pytest.raises(InputError, match=r"element \d+ at .* is inverted"):
        build_domain(Mesh(file=folder / "folded.xdmf"), [], comm)

    terrain = {"terrain": {"file": folder / "hills15.asc", "depth": 1.0, "cells": 3}}
    for table in Mesh(**terrain), Mesh(file=folder / "sound_hexahedra.xdmf"):
        alone = comm.bcast(comm.rank or totals(build_domain(table, [], MPI.COMM_SELF)))
        np.testing.assert_allclose(totals(build_domain(table, [], comm)), alone, atol=1e-12)


def test_two_ranks_read_what_one_does_and_leave_faults_to_it(tmp_path):
    write_meshes(tmp_path)
    hills(tmp_path, 3, 15)
    script = "import pathlib, test_shares; test_shares.compare(pathlib.Path())"
    search = {"PYTHONPATH": ":".join([__file__.rpartition("/")[0], *sys.path])}
    command(program=["-m", "mpi4py", "-c", script], ranks=2, cwd=tmp_path, env=search)
