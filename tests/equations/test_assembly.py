"""The cached loops are the UFL form, and the Jacobian is the derivative of the residual."""

import numpy as np
import pytest
from mpi4py import MPI

from helpers import CLOSURES, DAY, MESH_KINDS, SOIL, dimension_of, finish, make_case, unit_mesh
from pf_fem.equations.model import Model
from pf_fem.physics.cells import follow, start_from
from pf_fem.solver.linear import operator

CASES = [(kind, False) for kind in MESH_KINDS] + [("gmsh triangle", True), ("quadrilateral", True)]


def busy_case(kind, folder, axisymmetric=False, assembly="cached"):
    """Two materials, a source and every kind of boundary."""
    boundaries = {
        "top": {"air_temperature": "3 + x", "snow": {"depth": 0.05, "conductivity": 0.3}},
        "bottom": {"heat_flux": "4 + x"},
    }
    if dimension_of(kind) > 1:
        boundaries["right"] = {"thermosyphon": {"air_temperature": -1.5, "conductance": 20.0}}
    if dimension_of(kind) > 1 and not axisymmetric:
        boundaries["left"] = {"temperature": "-3 + depth"}
    lower = {"conductivity": {"frozen": 0.4, "thawed": 0.2}, "closure": CLOSURES["kinetic"]}
    return make_case(
        mesh=unit_mesh(kind, 4, folder) | {"axisymmetric": axisymmetric},
        materials={
            "upper": SOIL | {"depth": [0.0, 0.5], "heat_source": "10 * (1 + x)"},
            "lower": SOIL | {"depth": [0.5, 2.0]} | lower,
        },
        boundaries=boundaries,
        time={"end": "3 d", "step": "1 d"},
        solver={"assembly": assembly, "tolerance": 1e-9},
    )


class Rough:
    """A model in the middle of a step, with temperatures that jump from cell to cell."""

    def __init__(self, case):
        self.model = model = Model(case, MPI.COMM_WORLD)
        self.assembly, self.cells = model.assembly(), model.fields.cells
        before, self.temperature = np.random.default_rng(1).uniform(
            -3, 1, (2, model.domain.cell_count)
        )
        start_from(self.cells, before, np.full_like(before, np.nan))
        model.fields.previous_enthalpy.x.array[:] = self.cells.enthalpy
        model.drivers.apply(0.0, DAY)
        self.assembly.begin(DAY)

    def residual(self, temperature):
        follow(self.cells, temperature, DAY, 0, True)
        self.assembly.residual()
        return self.assembly.balance.residual.copy()

    def jacobian(self):
        self.residual(self.temperature)
        self.model.fields.conductivity_slope.x.array[:] = self.cells.conductivity_slope
        self.assembly.jacobian()
        whole = operator(self.assembly, self.model.domain)
        x, y = self.assembly.matrix.createVecs()
        columns = []
        for unit in np.eye(self.temperature.size):
            x.setArray(unit)
            whole.mult(x, y)
            columns.append(y.array.copy())
        return np.array(columns).T


def assert_equal_to_round_off(ours, theirs):
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-12 * np.abs(theirs).max())


@pytest.mark.parametrize(("kind", "axisymmetric"), CASES)
def test_cached_loops_equal_the_form(kind, axisymmetric, tmp_path):
    cached, form = (Rough(busy_case(kind, tmp_path, axisymmetric, a)) for a in ("cached", "ufl"))
    assert type(cached.assembly) is not type(form.assembly)
    assert_equal_to_round_off(cached.jacobian(), form.jacobian())
    for ours, theirs in zip(cached.assembly.balance, form.assembly.balance, strict=True):
        assert_equal_to_round_off(ours, theirs)


@pytest.mark.parametrize("kind", ["interval", "hexahedron", "gmsh triangle", "tetrahedron"])
def test_jacobian_matches_finite_differences(kind, tmp_path):
    rough = Rough(busy_case(kind, tmp_path))
    direction = np.random.default_rng(2).normal(size=rough.temperature.size)
    ahead, behind = (rough.residual(rough.temperature + h * direction) for h in (1e-6, -1e-6))
    expected = (ahead - behind) / 2e-6
    np.testing.assert_allclose(
        rough.jacobian() @ direction, expected, atol=1e-7 * abs(expected).max()
    )


@pytest.mark.parametrize("kind", ["interval", "gmsh triangle", "tetrahedron"])
def test_a_run_from_the_form_equals_the_cached_run(kind, tmp_path):
    cached, form = (finish(busy_case(kind, tmp_path, assembly=a)) for a in ("cached", "ufl"))
    np.testing.assert_allclose(
        cached.to_frame().temperature, form.to_frame().temperature, atol=1e-8
    )
    assert form.energy_error < 1e-6
