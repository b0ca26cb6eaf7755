"""Conditions on facets between cells: a pipe or a mat drawn as a line or a surface."""

import numpy as np
import pytest
from mpi4py import MPI

import pf_fem as pf
from helpers import DAY, ROOT, SOIL, command, make_case, rock

FOREVER = {"end": 2e16, "step": 1e16}
CELLS = ["interval", "quadrilateral", "triangle", "hexahedron", "tetrahedron"]


def with_mat(cell, count=4):
    """A unit line, square or cube, whose level facets at half its height are the `mat`."""
    from dolfinx import mesh

    dimension = 1 if cell == "interval" else 3 if "hedron" in cell else 2
    make = (mesh.create_unit_interval, mesh.create_unit_square, mesh.create_unit_cube)
    kind = {"cell_type": mesh.CellType[cell]} if dimension > 1 else {}
    own = make[dimension - 1](MPI.COMM_SELF, *[count] * dimension, **kind)
    level = mesh.locate_entities(own, dimension - 1, lambda x: np.isclose(x[dimension - 1], 0.5))
    tags = mesh.meshtags(own, dimension - 1, level, 1)
    place = dict.fromkeys("xy"[: dimension - 1], 0.3)
    return pf.TaggedMesh(mesh=own, facet_tags=tags, boundaries={"mat": 1}), place


# With 0 °C at the top and the base, and k = 2, the mat sheds 8 W/m² for each kelvin.
@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ({"temperature": -20.0}, -20.0),
        ({"heat_flux": 40.0}, 5.0),
        ({"thermosyphon": {"air_temperature": -12.0, "conductance": 4.0}}, -4.0),
        ({"thermosyphon": {"air_temperature": 12.0, "conductance": 4.0}}, 0.0),
        ({"air_temperature": 12.0, "transfer_coefficient": 4.0}, 4.0),
    ],
)
def test_each_condition_gives_its_exact_tent(cell, condition, expected):
    mesh, place = with_mat(cell)
    result = pf.run(
        make_case(
            mesh=mesh,
            materials={"rock": rock(2.0)},
            boundaries={
                "top": {"temperature": 0.0},
                "bottom": {"temperature": 0.0},
                "mat": condition,
            },
            time=FOREVER,
            output={"probes": {"on": place | {"depth": 0.5}, "off": place | {"depth": 0.6}}},
        )
    )
    cells = result.fields()
    tent = expected * (1 - np.abs(2 * cells["depth"] - 1))
    np.testing.assert_allclose(cells["temperature"], tent, rtol=0, atol=1e-8)
    np.testing.assert_allclose(
        result.probes.iloc[-1][["on", "off"]], [expected, 0.8 * expected], atol=1e-8
    )
    assert result.history["boundary_heat:mat"].diff().iloc[-1] / 1e16 == pytest.approx(
        8 * expected, abs=1e-7
    )


@pytest.mark.parametrize("assembly", ["cached", "ufl"])
def test_on_rectangles_the_hybrid_scheme_is_the_papers(assembly):
    """A mat that does nothing gives the facets unknowns of their own, and changes nothing else."""
    mesh, _ = with_mat("quadrilateral", 8)
    top = {"top": {"air_temperature": "20*x - 8", "transfer_coefficient": 9.0}}
    solver = {"tolerance": 1e-9, "assembly": assembly}
    plain, hybrid = (
        pf.run(
            make_case(
                mesh=mesh, boundaries=top | mat, solver=solver, time={"end": "4 d", "step": "1 d"}
            )
        )
        for mat in ({}, {"mat": {"heat_flux": 0.0}})
    )
    for name in ("temperature", "heat_flux"):
        np.testing.assert_allclose(hybrid.fields()[name], plain.fields()[name], rtol=0, atol=1e-6)


def test_a_mat_that_freezes_the_ground_is_in_the_account_and_in_check():
    mesh, _ = with_mat("triangle", 8)
    case = make_case(
        mesh=mesh,
        materials={"soil": SOIL},
        initial={"temperature": 1.0},
        boundaries={"mat": {"heat_flux": -30.0}},
    )
    summary = pf.run(case).summary
    assert summary["energy"]["stored"] == pytest.approx(-30 * 20 * DAY, rel=1e-7)
    assert "mat: 8 facets, area 1, 8 of them between cells" in pf.check(case)


SCRIPT = f"""
import sys
sys.path.insert(0, {str(ROOT / "tests")!r})
from mpi4py import MPI
import numpy as np, pf_fem as pf
from helpers import make_case
from dolfinx import mesh

# Tall, so that the ranks meet along one of the level lines.
own = mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [1, 3]], [2, 6])
level = mesh.locate_entities(own, 1, lambda x: np.isclose(x[1] % 0.5, 0) & (x[1] % 3 > 0))
own.topology.create_connectivity(1, 2)
middle = mesh.compute_midpoints(own, 1, level)
level, side = level[middle[:, 1] % 0.5 < 0.1], middle[middle[:, 1] % 0.5 < 0.1, 0] > 0.5
tags = mesh.meshtags(own, 1, level, 1 + side.astype(np.int32))
siphon = dict(air_temperature=-9.0, conductance=5.0)
others = dict(cold=dict(temperature=-9.0), siphon=dict(thermosyphon=siphon))
for name, way in dict(cold="ufl", siphon="cached").items():
    case = make_case(
        mesh=pf.TaggedMesh(mesh=own, facet_tags=tags),
        boundaries={{"1": dict(heat_flux=20.0), "2": others[name]}},
        time=dict(end="3 d", step="1 d"),
        solver=dict(assembly=way, tolerance=1e-8),
        output=dict(probes=dict(p=dict(x=0.5, y=1.5))),
    )
    pf.run(case, name + sys.argv[1])
"""


def test_facets_between_two_ranks_count_once(tmp_path):
    for ranks in (1, 2):
        command(ranks, program=["-c", SCRIPT], ranks=ranks, cwd=tmp_path)
    for name in ("cold", "siphon"):
        one, two = (pf.Result(tmp_path / f"{name}{ranks}") for ranks in (1, 2))
        heat = two.summary["energy"]["boundaries"]
        assert heat["1"] == pytest.approx(20 * 2.5 * 3 * DAY)
        assert heat == pytest.approx(one.summary["energy"]["boundaries"])
        np.testing.assert_allclose(two.probes, one.probes, atol=1e-6)
        np.testing.assert_allclose(
            two.fields()["temperature"], one.fields()["temperature"], atol=1e-6
        )
