"""pf-fem check --convergence."""

import math

import numpy as np
import pytest
from click.testing import CliRunner
from mpi4py import MPI

import pf_fem as pf
from helpers import DAY, hills, layered_gmsh, make_case, rock, write_case
from pf_fem.cli import commands
from pf_fem.mesh.export import as_msh
from pf_fem.mesh.refinement import halved
from pf_fem.readers.meshes import read_mesh
from pf_fem.readers.meshes.arrays import Group, MeshArrays

SHORT = {"end": "2 d", "step": "1 d"}


def test_the_change_with_shorter_steps_is_that_of_backward_euler():
    """A sine between fixed ends decays by 1 / (1 + λτ) a step, and fine cells add nothing."""
    case = make_case(
        mesh={"column": {"depth": 1.0, "cells": 201}},
        materials={"rock": rock(2.0)},
        initial={"temperature": "1 + 10*sin(pi*depth)"},
        boundaries={"top": {"temperature": 1.0}, "bottom": {"temperature": 1.0}},
        time=SHORT,
        output={"probes": {"middle": {"depth": 0.5}}},
    )
    found = pf.check_convergence(case).table.loc["probe middle, most"]
    decay = math.pi**2 * 1e-6 * DAY
    exact = max(10 * ((1 + decay) ** -n - (1 + decay / 2) ** (-2 * n)) for n in (1, 2))
    assert found["shorter_steps"] == pytest.approx(exact, rel=1e-3)
    assert 0 < found["finer_cells"] < 1e-3


def test_the_command_names_what_it_changed(tmp_path):
    graded = {"column": {"depth": 2.0, "top_cell": 0.11, "growth": 1.44}}
    path = write_case(tmp_path, mesh=graded, time={"end": "10 d", "step": "auto"})
    printed = CliRunner().invoke(commands, ["check", str(path), "--no-picture", "--convergence"])
    assert "mesh.column.top_cell = 0.05, mesh.column.growth = 1.2." in printed.output
    assert "time.tolerance = 0.005." in printed.output
    assert "yearly thaw depth column" in printed.output


def test_a_file_keeps_its_groups_even_those_numbered_zero(tmp_path):
    import meshio

    whole = read_mesh(tmp_path / layered_gmsh(tmp_path / "a.msh", 2, 0.4)["file"])
    upper = np.isin(np.arange(len(whole.cells)), whole.regions[0].members).astype(int)
    cells = [("triangle", whole.cells)]
    meshio.write(tmp_path / "a.xdmf", meshio.Mesh(whole.points, cells, cell_data={"zone": [upper]}))
    case = make_case(
        mesh={"file": tmp_path / "a.xdmf"},
        materials={"a": rock(1.0, region=0), "b": rock(3.0, region=1)},
        initial={"temperature": "steady"},
        boundaries={"top": {"temperature": 1.0}, "bottom": {"temperature": 9.0}},
        time=SHORT,
        output={"probes": {"p": {"x": 0.5, "depth": 0.3}}},
    )
    # Both meshes are exact for two layers, provided that no cell has changed its material.
    assert pf.check_convergence(case).table["finer_cells"]["probe p, most"] < 1e-4


def test_what_cannot_be_refined_is_said(tmp_path):
    from dolfinx import mesh

    own = pf.TaggedMesh(mesh=mesh.create_unit_square(MPI.COMM_SELF, 2, 2))
    found = pf.check_convergence(make_case(mesh=own, time=SHORT))
    assert "No run with finer cells: a script's own mesh cannot be refined" in str(found)
    assert found.table["finer_cells"].isna().all()
    assert (found.table["shorter_steps"] > 0).all()
    found = pf.check_convergence(make_case(mesh=hills(tmp_path, 2, 4), time=SHORT))
    assert "The cells are no narrower" in str(found)


@pytest.mark.parametrize("kind", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_halved_cells_are_sound_and_their_facets_still_fit(kind, tmp_path):
    from dolfinx import mesh

    dimension = 3 if "hedron" in kind else 2
    make = mesh.create_unit_cube if dimension == 3 else mesh.create_unit_square
    unit = make(MPI.COMM_SELF, *[2] * dimension, mesh.CellType[kind])
    unit.topology.create_connectivity(dimension - 1, dimension)
    top = mesh.locate_entities_boundary(unit, dimension - 1, lambda x: x[dimension - 1] == 1)
    facets = mesh.entities_to_geometry(unit, dimension - 1, top).astype(np.int64)
    cells = unit.geometry.dofmaps[0].astype(np.int64)
    groups = [Group("first", 4, np.array([0]))], [Group("lid", 7, facets)]
    coarse = MeshArrays(unit.geometry.x[:, :dimension], cells, kind, *groups)
    (tmp_path / "fine.msh").write_text(as_msh(halved(coarse)))
    fine = read_mesh(tmp_path / "fine.msh")  # It refuses folds and cracks, and drops stray facets.
    assert len(fine.cells) == 2**dimension * len(cells)
    assert sorted(map(tuple, 4 * fine.points)) == list(np.ndindex((5,) * dimension))
    assert len(fine.boundaries[0].members) == 2 ** (dimension - 1) * len(facets)
    centre = fine.points[fine.cells[fine.regions[0].members]].mean(axis=(0, 1))
    np.testing.assert_allclose(centre, coarse.points[cells[0]].mean(axis=0))
