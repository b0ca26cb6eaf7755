"""Darcy's law and the heat that it carries, against exact solutions."""

import numpy as np
import pytest
from hard_meshes import make

import pf_fem as pf
from helpers import DAY, SOIL, finish, make_case, rock, slope, unit_mesh
from pf_fem.verification import flow

WATER = 4.182e6
ONE_DAY = {"end": "1 d", "step": "1 d"}
SCHEMES = ["quadrilateral", "gmsh triangle"]


def aquifer(conductivity, **keys):
    return rock(2.0, hydraulic_conductivity=conductivity, impedance=0, **keys)


def run(**tables):
    result = pf.run(make_case(**{"time": ONE_DAY, "initial": {"temperature": 2.0}} | tables))
    assert result.summary["energy_error"] < 1e-6
    assert all(
        result.summary[name]["error"] < 1e-6 for name in result.summary.keys() & {"water", "air"}
    )
    return result


def water(result, name):
    """m³/s in, over a run of one day."""
    return result.history[f"boundary_water:{name}"].iloc[-1] / DAY


@pytest.mark.parametrize("kind", ["sloping quadrilateral", "gmsh tetrahedron"])
def test_a_linear_head_is_exact_on_skew_cells(kind, tmp_path):
    sides = ["top", "bottom", "left", "right"] + ["front", "back"] * ("hedron" in kind)
    cells = run(
        mesh=unit_mesh(kind, 4, tmp_path),
        materials={"rock": aquifer(1e-5)},
        boundaries={name: {"head": "300 + 2*x - z"} for name in sides},
    ).fields()
    up = 2 if "hedron" in kind else 1
    expected = 1e-5 * (np.eye(3)[up] - 2 * np.eye(3)[0])
    np.testing.assert_allclose(cells["darcy_flux"] - expected, 0, atol=1e-13)


@pytest.mark.parametrize("kind", ["interval", *SCHEMES])
@pytest.mark.parametrize("frozen", [False, True])
def test_layers_in_series_a_million_and_a_million_million_apart(kind, frozen, tmp_path):
    clay = SOIL | {"hydraulic_conductivity": 1e-8, "depth": [0.5, 2]}
    result = run(
        mesh=unit_mesh(kind, 8, tmp_path),
        materials={"gravel": aquifer(1e-2, depth=[0, 0.5]), "clay": clay},
        initial={"temperature": -5.0 if frozen else 5.0},
        boundaries={"top": {"head": 103.0}, "bottom": {"head": 100.0}},
    )
    expected = 3 / (0.5 / 1e-2 + 0.5 / (1e-14 if frozen else 1e-8))
    flows = water(result, "top"), -water(result, "bottom")
    np.testing.assert_allclose(flows, expected, rtol=1e-8)
    down = -result.fields()["darcy_flux"][:, 0 if kind == "interval" else 1]
    np.testing.assert_allclose(down, expected, rtol=1e-2 if frozen else 1e-7)


def test_a_well_draws_what_thiem_says():
    well = {"polygon": [[0.1, 0], [5, 0], [5, -1], [0.1, -1]]}
    screen = {"line": [[0.1, 0], [0.1, -1]], "size": 0.03}
    section = {"size": 0.3, "top_cell": 0.3, "regions": {"a": well}, "boundaries": {"well": screen}}
    result = run(
        mesh={"section": section, "axisymmetric": True},
        materials={"rock": aquifer(1e-5)},
        boundaries={"well": {"head": 0.0}, "right": {"head": 2.0}},
    )
    assert water(result, "right") == pytest.approx(2 * np.pi * 2e-5 / np.log(50), rel=5e-3)


@pytest.mark.parametrize("kind", SCHEMES)
def test_water_passes_along_the_axis(kind, tmp_path):
    result = run(
        mesh=unit_mesh(kind, 4, tmp_path) | {"axisymmetric": True},
        materials={"rock": aquifer(1e-5)},
        boundaries={"top": {"head": 1.0, "temperature": 5.0}, "bottom": {"head": 0.0}},
    )
    assert water(result, "top") == pytest.approx(np.pi * 1e-5)
    np.testing.assert_allclose(result.fields()["darcy_flux"] - [0, -1e-5, 0], 0, atol=1e-13)


@pytest.mark.parametrize(("liquid", "impedance"), [(0.9, None), (0.2, None), (0.2, 5.0)])
def test_ice_blocks_by_the_actual_liquid_fraction(liquid, impedance):
    slow = {"closure": {"type": "kinetic", "rate": "0.1 / d"}, "impedance": impedance}
    result = run(
        materials={"soil": SOIL | slow | {"hydraulic_conductivity": 1e-6}},
        initial={"temperature": -1.0, "liquid_fraction": liquid},
        boundaries={"top": {"head": 2.0}, "bottom": {"head": 0.0}},
    )
    share = max(10 ** (-(impedance or 50) * 0.4 * (1 - liquid)), 1e-6)
    assert water(result, "top") == pytest.approx(1e-6 * share, rel=1e-9)


@pytest.mark.parametrize("kind", SCHEMES)
def test_advection_is_of_second_order(kind, tmp_path):
    """With q ρc / k = (3, −2), this u is steady, and is no function of one direction alone."""
    exact, counts, errors = "exp(3*x) / 4 + exp(2*depth) + 2*x - 3*depth", (8, 16, 32), []
    sides = {"temperature": exact, "head": f"-(3*x + 2*depth) * {2.0 / WATER / 1e-6}"}
    for count in counts:
        case = make_case(
            mesh=unit_mesh(kind, count, tmp_path),
            materials={"rock": aquifer(1e-6)},
            initial={"temperature": exact},
            boundaries=dict.fromkeys(("top", "bottom", "left", "right"), sides),
            time={"end": "200 d", "step": "100 d"},
        )
        cells = finish(case).to_frame()
        errors.append(np.sqrt(cells.volume @ (cells.temperature - cells.eval(exact)) ** 2))
    assert slope(counts, errors) < -1.8


@pytest.mark.parametrize("kind", [*SCHEMES, "sloping quadrilateral"])
@pytest.mark.parametrize("peclet", [3, 1e5])
def test_bounds_hold_at_any_peclet_number(kind, peclet, tmp_path):
    speed = peclet * 1.4 * 16 / WATER
    step = 0.1 / speed
    case = make_case(
        mesh=unit_mesh(kind, 16, tmp_path),
        materials={"soil": SOIL | {"hydraulic_conductivity": 1e-2}},
        initial={"temperature": "where((x - 0.5)**2 + (depth - 0.5)**2 < 0.04, -5, 1)"},
        boundaries={
            "left": {"temperature": "where(depth < 0.5, 8, 1)", "head": speed / 1e-2},
            "right": {"head": 0.0},
        },
        time={"end": 12 * step, "step": step},
    )
    simulation = pf.Simulation(case)
    u = np.array([state.temperature.x.array.copy() for state in simulation])
    assert u.min() > -5 - 1e-5 and 7.9 < u.max() < 8 + 1e-5
    assert simulation.cut_steps == 0
    assert simulation.energy_error < 1e-6


@pytest.mark.parametrize("kind", SCHEMES)
def test_water_brings_the_heat_of_its_boundary_and_leaves_freely(kind, tmp_path):
    result = run(
        mesh=unit_mesh(kind, 4, tmp_path),
        materials={"rock": aquifer(1e-3)},
        boundaries={"left": {"temperature": 7.0, "water_flux": 1e-3}, "right": {"head": 0.0}},
        time={"end": "5 d", "step": "1 d"},
    )
    np.testing.assert_allclose(result.fields()["temperature"], 7, atol=1e-5)
    power = result.history[["boundary_power:left", "boundary_power:right"]].iloc[-1]
    np.testing.assert_allclose(power, np.array([1, -1]) * WATER * 1e-3 * 7, rtol=1e-6)


@pytest.mark.parametrize("kind", SCHEMES)
@pytest.mark.parametrize(("flux", "least", "most"), [(1e-6, 0.95, 1.05), (1e-4, -0.1, 1.0)])
def test_water_that_enters_through_a_heat_flux_warms_steadily(kind, flux, least, most, tmp_path):
    """u = v t − x solves that. Unresolved, at a cell Péclet number of 26, it must not run away."""
    seconds = 0.5 / (flux * WATER / 2e6)
    result = run(
        mesh=unit_mesh(kind, 8, tmp_path),
        materials={"rock": aquifer(1e-3)},
        initial={"temperature": "-x"},
        boundaries={
            "left": {"heat_flux": 2.0, "water_flux": flux},
            "right": {"heat_flux": -2.0, "head": 0.0},
        },
        time={"end": 8 * seconds, "step": seconds},
    )
    assert least < result.history["stored_heat"].iloc[-1] / (2e6 * 4) < most


def test_water_that_enters_at_the_temperature_of_the_ground_keeps_its_range(tmp_path):
    """It pours down thin piles, whose skew cells have facets that lie beyond that range."""
    piles = make(3, tmp_path)
    result = run(
        mesh=piles.table,
        materials={
            "soil": aquifer(1e-4) | piles.places["soil"],
            "part": aquifer(1.0) | piles.places["part"] | {"conductivity": 50.0},
        },
        boundaries={
            "top": {"air_temperature": -25.0, "transfer_coefficient": 20.0, "head": 1.0},
            "bottom": {"head": 0.0},
        },
        time={"end": "2 h", "step": "1 h"},
    )
    u = result.fields()["temperature"]
    assert -25 < u.min() < u.max() < 2.001


@pytest.mark.parametrize("kind", SCHEMES)
def test_a_run_from_the_forms_equals_the_cached_run(kind, tmp_path):
    fill = rock(0.5, air_permeability=1e-6, depth=[0, 0.5])
    cached, form = (
        run(
            mesh=unit_mesh(kind, 4, tmp_path),
            materials={
                "fill": fill,
                "soil": SOIL | {"hydraulic_conductivity": 1e-4, "depth": [0.5, 2]},
            },
            initial={"temperature": "3*depth - 2 + x/2"},
            boundaries={
                "left": {"temperature": 3.0, "head": 0.3, "open_to_air": True},
                "right": {"air_temperature": -4.0, "transfer_coefficient": 9.0, "head": 0.0},
                "top": {"temperature": -6.0, "open_to_air": True},
            },
            time={"end": "12 h", "step": "4 h"},
            solver={"assembly": assembly, "tolerance": 1e-9},
        )
        for assembly in ("cached", "ufl")
    )
    for name in "temperature", "head", "darcy_flux", "air_flux":
        ours, theirs = cached.fields()[name], form.fields()[name]
        np.testing.assert_allclose(ours, theirs, atol=1e-8 * np.nanmax(abs(ours)))
    assert cached.summary["iterations"] == form.summary["iterations"]
    assert cached.summary["iterations"]["max"] < 10


def three_layers(cell, **boundaries):
    """Two aquifers, 1 m thick and 3 m long, with tight rock between them."""
    return run(
        mesh={"box": {"size": [3.0, 3.0], "cells": [6, 6], "cell": cell}},
        materials={
            "upper": aquifer(1e-5, depth=[0, 1]),
            "tight": rock(2.0, depth=[1, 2]),
            "lower": aquifer(1e-3, depth=[2, 3]),
        },
        boundaries=boundaries,
    )


@pytest.mark.parametrize("cell", ["quadrilateral", "triangle"])
class TestBodies:
    def test_a_sealed_body_is_still_and_tight_ground_has_no_head(self, cell):
        cells = three_layers(cell, top={"head": "x"}).fields()
        layer, speed = cells["depth"].astype(int), np.linalg.norm(cells["darcy_flux"], axis=1)
        assert speed[layer == 0].mean() > 1e-6
        assert not speed[layer > 0].any()
        np.testing.assert_array_equal(np.isnan(cells["head"]), layer == 1)

    def test_a_head_passes_water_where_the_ground_behind_it_does(self, cell):
        result = three_layers(cell, left={"head": 3.0}, right={"head": 0.0})
        assert water(result, "left") == pytest.approx(1e-5 + 1e-3)

    def test_fluxes_that_cancel_need_no_head(self, cell):
        result = three_layers(cell, left={"water_flux": 1e-6}, right={"water_flux": -1.0000001e-6})
        assert water(result, "left") == pytest.approx(2e-6)
        cells = result.fields().cell_centers()
        upper = cells["depth"] < 1
        np.testing.assert_allclose(
            cells["head"][upper], 0.1 * (1.5 - cells.points[upper, 0]), atol=1e-7
        )

    def test_fluxes_that_do_not_are_refused_although_another_body_has_a_head(self, cell):
        message = r"boundaries.bottom.water_flux: 3e-06 m³/s enter and 0 m³/s leave"
        with pytest.raises(pf.InputError, match=message):
            three_layers(cell, top={"head": 0.0}, bottom={"water_flux": 1e-6})


@pytest.mark.parametrize("kind", SCHEMES)
def test_a_thawed_pocket_in_ice_takes_the_head_around_it(kind, tmp_path):
    cells = run(
        mesh=unit_mesh(kind, 12, tmp_path),
        materials={"soil": SOIL | {"hydraulic_conductivity": 1e-3}},
        initial={"temperature": "where(max(abs(x - 0.5), abs(depth - 0.5)) < 0.25, 5, -5)"},
        boundaries={"left": {"head": 1.0}, "right": {"head": 0.0}},
    ).fields(0)
    pocket = cells["temperature"] > 0
    assert np.ptp(cells["head"][pocket]) < 1e-5
    assert cells["head"][pocket].mean() == pytest.approx(0.5, abs=0.04)
    assert 1e-9 < cells["darcy_flux"][pocket, 0].mean() < 4e-9


def test_a_drain_between_cells_draws_from_both_sides():
    regions = {
        name: {"polygon": [[0, top], [1, top], [1, top - 1], [0, top - 1]]}
        for name, top in (("upper", 0), ("lower", -1))
    }
    drain = {"drain": {"line": [[0, -1], [1, -1]]}}
    result = run(
        mesh={"section": {"size": 0.3, "regions": regions, "boundaries": drain}},
        materials={"a": aquifer(1e-3, region="upper"), "b": aquifer(3e-3, region="lower")},
        boundaries={
            "top": {"head": 1.0, "temperature": 5.0},
            "bottom": {"head": 1.0, "temperature": 5.0},
            "drain": {"head": 0.0},
        },
        time={"end": "3 d", "step": "1 d"},
    )
    assert water(result, "drain") == pytest.approx(-3 * 4e-3)
    assert result.history["boundary_power:drain"].iloc[-1] == pytest.approx(-4e-3 * WATER * 5)


@pytest.mark.parametrize(
    ("material", "boundary", "message"),
    [
        ({}, {"head": 1.0}, "top.head: lies on tight ground only"),
        ({"air_permeability": 1e-7}, {"water_flux": 1e-8}, "top.water_flux: lies on tight ground"),
        ({"hydraulic_conductivity": 1e-5}, {"open_to_air": True}, "its air_permeability"),
        ({"hydraulic_conductivity": 1e-5}, {"head": 1.0, "water_flux": 0.0}, "exactly one of head"),
        ({"hydraulic_conductivity": 1e-5, "air_permeability": 1e-7}, {}, "is for dry fill"),
        ({"impedance": 10.0}, {}, "impedance: goes with hydraulic_conductivity"),
        ({"air_permeability": 600.0}, {}, "Check its unit"),
    ],
)
def test_keys_that_cannot_work_are_refused(material, boundary, message):
    with pytest.raises(pf.InputError, match=message):
        run(
            materials={"soil": SOIL | material}, boundaries={"top": {"temperature": 1.0} | boundary}
        )


@pytest.mark.parametrize(
    ("material", "message"),
    [
        (SOIL | {"hydraulic_conductivity": 1e-5}, "no boundary has a head"),
        (rock(1.0, air_permeability=1e-6), "cannot circulate in a column"),
    ],
)
def test_keys_that_do_nothing_are_doubted(material, message):
    with pytest.warns(pf.InputWarning, match=message):
        run(materials={"soil": material})


def test_a_flux_that_is_forced_through_ice_is_doubted():
    soil = {"soil": SOIL | {"hydraulic_conductivity": 1e-5}}
    boundaries = {"top": {"water_flux": 1e-8}, "bottom": {"head": 0.0}}
    assert not run(materials=soil, boundaries=boundaries).summary["warnings"]
    with pytest.warns(pf.InputWarning, match="top.water_flux takes a head of over"):
        run(materials=soil, boundaries=boundaries, initial={"temperature": -3.0})


@pytest.mark.parametrize("kind", SCHEMES)
def test_air_in_level_strata_is_at_rest(kind, tmp_path):
    case = flow.square(unit_mesh(kind, 8, tmp_path), 35, "bottom", 2)
    cells = pf.run(case.replace({"initial.temperature": "10 * depth"})).fields()
    assert abs(cells["air_flux"]).max() < 1e-10


@pytest.mark.parametrize("kind", SCHEMES)
def test_warm_fill_draws_like_a_chimney(kind, tmp_path):
    outside = {"air_temperature": -10.0, "transfer_coefficient": 0.0, "open_to_air": True}
    cells = run(
        mesh=unit_mesh(kind, 4, tmp_path),
        materials={"fill": rock(0.5, air_permeability=1e-7)},
        boundaries={"top": outside, "bottom": outside},
    ).fields(0)
    speed = 1e-7 * 9.81 / 1.33e-5 * 12 / 273.15
    np.testing.assert_allclose(cells["air_flux"] - [0, speed, 0], 0, atol=1e-8 * speed)


def test_strong_convection_does_not_swing_in_long_steps():
    result = pf.run(flow.square({"box": {"size": [1.0, 1.0], "cells": [16, 16]}}, 1000, "left", 2))
    power = result.history["boundary_power:left"].iloc[-10:]
    assert np.ptp(power) < 1e-4 * power.mean()
    assert power.mean() == pytest.approx(-result.history["boundary_power:right"].iloc[-1])
