"""What the automatic `top` and `bottom` hold, and what is said of a surface left out."""

import warnings

from mpi4py import MPI  # isort: skip
import gmsh
import numpy as np
import pytest

import pf_fem as pf
from helpers import ROOT, make_case, rock
from pf_fem.mesh.build import build_domain

FAULTS = ROOT / "tests/faults/setup"
pytestmark = pytest.mark.filterwarnings("error::pf_fem.InputWarning")


def meshed(folder, draw, size):
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("Mesh.SaveAll", 1)
        draw(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        gmsh.model.mesh.setSizeCallback(lambda _, __, x, y, z, *___: size(z))
        gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
        gmsh.model.mesh.generate(3)
        gmsh.write(str(folder / "ground.msh"))
    finally:
        gmsh.finalize()
    return pf.Mesh(file=folder / "ground.msh")


def section(folder, corners, **groups):
    def draw(shapes):
        points = [shapes.addPoint(x, y, 0) for x, y in corners]
        lines = [shapes.addLine(a, b) for a, b in zip(points, np.roll(points, -1), strict=True)]
        shapes.addPlaneSurface([shapes.addCurveLoop(lines)])
        shapes.synchronize()
        for name, members in groups.items():
            gmsh.model.addPhysicalGroup(1, members, name=name)

    return meshed(folder, draw, lambda z: 1.0)


def areas(mesh, *names):
    domain = build_domain(mesh, [], MPI.COMM_SELF)
    return [domain.geometry.exterior.area[domain.boundary(name)].sum() for name in names]


def test_the_wall_of_a_cylinder_is_neither_top_nor_bottom():
    case = pf.Case.from_file(FAULTS / "side-wall-taken-as-top/case.toml")
    assert areas(case.mesh, "top", "bottom") == pytest.approx([77.373, 77.373], abs=1e-3)
    cells = pf.Simulation(case).to_frame()
    assert cells["depth"].to_numpy() == pytest.approx(-cells["z"].to_numpy())
    assert cells["temperature"].to_numpy() == pytest.approx(-5 - cells["z"].to_numpy(), abs=0.03)


def test_a_cliff_is_part_of_the_top():
    result = pf.run(pf.Case.from_file(FAULTS / "cliff-left-out-of-top/case.toml"))
    assert result.history["boundary_heat:top"].iloc[-1] == pytest.approx(2_073_600)


@pytest.mark.parametrize("size", [lambda z: 2.5, lambda z: 0.6 - 0.25 * z, lambda z: 3 + 0.23 * z])
def test_a_round_pad_on_round_ground_with_cells_of_any_size(tmp_path, size):
    def draw(shapes):
        ground, pad = (
            shapes.addCylinder(0, 0, -8, 0, 0, 6, 7),
            shapes.addCylinder(0, 0, -2, 0, 0, 2, 3),
        )
        shapes.fuse([(3, ground)], [(3, pad)])

    domain = build_domain(meshed(tmp_path, draw, size), [], MPI.COMM_SELF)
    centre = domain.geometry.exterior_centre
    assert np.array_equal(domain.boundary("top"), centre[:, 2] > -2 - 1e-9)
    assert np.array_equal(domain.boundary("bottom"), centre[:, 2] < -8 + 1e-9)
    wall = centre[centre[:, 2] < -2.01]
    wall = wall[np.hypot(wall[:, 0], wall[:, 1]) > 5]
    assert domain.depth(wall) == pytest.approx(-2 - wall[:, 2])


def test_a_steep_cone_is_no_wall(tmp_path):
    mesh = meshed(tmp_path, lambda shapes: shapes.addCone(0, 0, -6, 0, 0, 6, 4, 3), lambda z: 0.9)
    assert areas(mesh, "top") == pytest.approx([np.pi * (9 + 7 * np.hypot(6, 1))], rel=0.01)


def test_a_side_that_rounding_has_tilted_is_a_wall(tmp_path):
    mesh = section(tmp_path, [(0, -5), (8.001, -5), (8, 0), (0.001, 0)])
    assert areas(mesh, "top", "bottom") == pytest.approx([7.999, 8.001])


BLUFF = [(0, -5), (8, -5), (8, -2), (4, -2), (4, 0), (0, 0)]


@pytest.mark.parametrize(
    ("corners", "groups", "conditions", "warning"),
    [
        (BLUFF, {"face": [4]}, "top face", None),
        (BLUFF, {"face": [4]}, "top", r"2 facets around \(4, -0.5\), in 'face'"),
        (BLUFF, {"land": [3, 5]}, "land", r"2 facets around \(4, -0.5\)\."),
        (BLUFF, {"top": [4, 5]}, "top", r"4 facets around \(6.5, -2\)"),
        (BLUFF, {}, "left", None),
        ([*BLUFF[:4], (2, -2), (4, -1), *BLUFF[4:]], {}, "top", r"overhang.* \(3.5, -2\)"),
    ],
)
def test_open_ground_without_a_condition(tmp_path, corners, groups, conditions, warning):
    case = make_case(
        mesh=section(tmp_path, corners, **groups),
        materials={"rock": rock(2.0)},
        boundaries={name: {"heat_flux": 1.0} for name in conditions.split()},
    )
    with pytest.warns(pf.InputWarning, match=warning) if warning else warnings.catch_warnings():
        pf.Simulation(case)
