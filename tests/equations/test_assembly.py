"""The generated loops equal DOLFINx's assembly, and the Jacobian is the residual's derivative."""

import numpy as np
import pytest
import ufl
from mpi4py import MPI

from helpers import CLOSURES, DAY, MESH_KINDS, SOIL, dimension_of, finish, make_case, unit_mesh
from pf_fem.assembly.grid import Place
from pf_fem.assembly.loops import Loops
from pf_fem.equations.model import Model
from pf_fem.physics.cells import follow, start_from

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


def seepage(u, v, dx):
    x = ufl.SpatialCoordinate(dx.ufl_domain())
    return (1 + x[0]) * ufl.exp(u / 3) * v * dx + ufl.max_value(u, -1) ** 2 * v * dx("lower")


class Rough:
    """A model in the middle of a step, with temperatures that jump from cell to cell."""

    def __init__(self, case, terms=None):
        self.model = model = Model(case, MPI.COMM_WORLD, terms)
        self.equations, self.cells = model.equations(), model.fields.cells
        self.count, size = model.domain.cell_count, self.equations.system.size
        before, self.temperature = np.random.default_rng(1).uniform(-3, 1, (2, size))
        start_from(self.cells, before, np.full_like(before, np.nan))
        model.fields.previous_enthalpy.x.array[:] = self.cells.enthalpy
        model.drivers.apply(0.0, DAY)
        self.equations.begin(DAY)

    def residual(self, temperature):
        follow(self.cells, temperature[: self.count], DAY, 0, True)
        self.model.fields.facet_temperature[:] = temperature[self.count :]
        if self.model.fields.hybrid:
            self.equations.pin(self.model.fields.facet_temperature)
        self.equations.residual()
        return np.append(self.equations.balance.residual, self.equations.balance.facet_residual)

    def jacobian(self):
        self.residual(self.temperature)
        self.model.fields.conductivity_slope.x.array[:] = self.cells.conductivity_slope
        self.equations.jacobian()
        system = self.equations.system
        if not system.eliminated:
            return system.matrix[:, :]
        columns = np.zeros((system.size, system.size))
        for unit, column in zip(np.eye(system.size), columns, strict=True):
            system.multiply(unit, column)
        return columns.T


def assert_equal_to_round_off(ours, theirs):
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-12 * np.abs(theirs).max(initial=0))


@pytest.mark.parametrize(("kind", "axisymmetric"), CASES)
def test_cached_loops_equal_the_form(kind, axisymmetric, tmp_path):
    terms = seepage if axisymmetric else None
    cases = (busy_case(kind, tmp_path, axisymmetric, way) for way in ("cached", "ufl"))
    cached, form = (Rough(case, terms) for case in cases)
    assert type(cached.equations.kernels[0]) is not type(form.equations.kernels[0])
    assert_equal_to_round_off(cached.jacobian(), form.jacobian())
    ours, theirs = cached.equations.balance, form.equations.balance
    for name in set(ours._fields) - {"unsettled"}:
        assert_equal_to_round_off(getattr(ours, name), getattr(theirs, name))


@pytest.mark.parametrize("kind", ["gmsh triangle", "tetrahedron"])
def test_the_form_for_slivers_equals_the_tabulated_one(kind, tmp_path, monkeypatch):
    plain = Rough(busy_case(kind, tmp_path))
    monkeypatch.setattr("pf_fem.equations.heat.has_slivers", lambda domain: True)
    careful = Rough(busy_case(kind, tmp_path))
    assert plain.equations.kernels[0].function is not careful.equations.kernels[0].function
    assert_equal_to_round_off(careful.jacobian(), plain.jacobian())
    assert_equal_to_round_off(
        careful.equations.balance.imbalance, plain.equations.balance.imbalance
    )


def test_kept_code_serves_only_forms_that_are_alike(monkeypatch):
    def evaluate(formula, cells, same_array=False):
        mesh = {"column": {"depth": 1.0, "cells": cells}}
        grid = Model(make_case(mesh=mesh), MPI.COMM_WORLD).fields.grid
        a, b, found = np.random.default_rng(cells).random((3, cells))
        b = a if same_array else b
        symbols = (grid.symbol(Place.CELL, values) for values in (a, b))
        Loops(grid).values([("cell", formula(*symbols), found)])()
        np.testing.assert_allclose(found, formula(a, b))

    formulas = lambda a, b: a / b + 3, lambda a, b: b / a + 3, lambda a, b: a / b + 3.5
    evaluate(formulas[0], 4, same_array=True)
    for formula in formulas:
        evaluate(formula, 4)
    monkeypatch.delattr("pf_fem.assembly.loops.simplify")
    for formula in formulas:
        evaluate(formula, 7)


@pytest.mark.parametrize("kind", ["interval", "hexahedron", "gmsh triangle", "tetrahedron"])
def test_jacobian_matches_finite_differences(kind, tmp_path):
    rough = Rough(busy_case(kind, tmp_path), seepage if kind == "gmsh triangle" else None)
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


def test_a_compilation_that_was_cut_short_does_not_block_the_next(tmp_path, monkeypatch):
    monkeypatch.setattr("pf_fem.assembly.dolfinx_forms.cache_folder", lambda: tmp_path)
    case = busy_case("interval", tmp_path, assembly="ufl")
    first = finish(case).to_frame()
    marks = list(tmp_path.glob("forms/*.c.cached"))
    assert marks
    marks[0].unlink()
    np.testing.assert_array_equal(finish(case).to_frame().temperature, first.temperature)
