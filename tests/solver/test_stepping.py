"""Cutting, landing, error control and the energy account."""

import numpy as np
import pytest

import pf_fem as pf
from helpers import CLOSURES, DAY, SOIL, finish, make_case, rock, slope, unit_mesh
from pf_fem.solver.convergence import is_cycling

SHARP = SOIL | {"freezing_curve": {"type": "linear", "width": 1e-4}}


@pytest.mark.parametrize("closure", CLOSURES)
@pytest.mark.parametrize("kind", ["interval", "triangle"])
def test_the_three_methods_agree(closure, kind, tmp_path):
    tables = {
        "mesh": unit_mesh(kind, 10, tmp_path),
        "materials": {"a": SOIL | {"closure": CLOSURES[closure]}},
    }
    newton, *others = (
        finish(make_case(**tables, solver={"method": m})) for m in ("newton", "lagged", "double")
    )
    for other in others:
        np.testing.assert_allclose(
            other.to_frame().temperature, newton.to_frame().temperature, atol=1e-5
        )
        assert other._course.stepper.effort.iterations > newton._course.stepper.effort.iterations
        assert other.energy_error < 1e-6


def test_a_failed_step_is_rolled_back_halved_and_counted():
    materials = {"soil": SOIL | {"closure": CLOSURES["hysteresis"]}}
    tables = {"materials": materials, "boundaries": {"top": {"temperature": 15.0}}}
    simulation = pf.Simulation(
        make_case(**tables, time={"end": "8 d", "step": "8 d"}, solver={"max_iterations": 4})
    )
    times = [state.time for state in simulation]
    assert simulation.cut_steps > 0
    assert times[-1] == 8 * DAY
    assert np.log2(8 * DAY / times[0]) % 1 == 0

    # The same steps, taken at the first attempt.
    patient = pf.Simulation(make_case(**tables, time={"end": "8 d", "step": "8 d"}))
    assert patient.state.time == 0
    for time in times:
        patient._course.stepper.advance(time)
    assert patient.cut_steps == 0
    np.testing.assert_allclose(
        simulation.to_frame().temperature, patient.to_frame().temperature, atol=1e-5
    )
    np.testing.assert_allclose(
        simulation.to_frame().liquid_fraction, patient.to_frame().liquid_fraction, atol=1e-5
    )


@pytest.mark.parametrize(
    "options", [{"snes_type": "ksponly"}, {"snes_max_it": 1, "snes_rtol": 0.9}]
)
def test_no_petsc_option_gets_an_unconverged_step_accepted(options):
    case = make_case(
        materials={"soil": SHARP},
        boundaries={"top": {"temperature": 50.0}},
        time={"end": "1000 d", "step": "1000 d"},
        solver={"petsc_options": options},
    )
    with pytest.raises(pf.RunError, match="does not converge"):
        finish(case)


@pytest.mark.parametrize("kind", ["interval", "triangle"])
def test_one_linear_solve_is_enough_for_rock(kind, tmp_path, capfd):
    tables = {"mesh": unit_mesh(kind, 6, tmp_path), "materials": {"rock": rock(2.0)}}
    options = {"snes_type": "ksponly", "snes_monitor": True, "snes_rtol": 0.1, "pc_type": "lu"}
    with pytest.warns(pf.InputWarning, match="snes_rtol has no effect"):
        once = finish(make_case(**tables, solver={"petsc_options": options}))
    assert "SNES Function norm" in capfd.readouterr().out
    np.testing.assert_allclose(
        once.to_frame().temperature, finish(make_case(**tables)).to_frame().temperature, atol=1e-5
    )


def test_petsc_options_reach_the_solver(tmp_path):
    mesh = unit_mesh("quadrilateral", 12, tmp_path)
    default = pf.run(make_case(mesh=mesh))
    options = {"ksp_type": "preonly", "pc_type": "lu"}
    direct = pf.run(make_case(mesh=mesh, solver={"petsc_options": options}))
    assert direct.summary["krylov_iterations"] == round(20 * direct.summary["iterations"]["mean"])
    assert default.summary["krylov_iterations"] > direct.summary["krylov_iterations"]
    np.testing.assert_allclose(
        direct.fields()["temperature"], default.fields()["temperature"], atol=1e-5
    )


@pytest.mark.parametrize(
    ("flux", "method", "message"),
    [
        ("1e299", "lagged", "t = 3 d does not converge.*in material soil.*max_iterations"),
        ("1e299", "newton", "t = 4 d the temperature is impossible.*in material soil"),
        ("1e299*1e299", "newton", "is inf"),
    ],
)
def test_a_hopeless_step_names_the_place_and_keeps_the_last_good_state(
    tmp_path, flux, method, message
):
    case = make_case(
        boundaries={"top": {"heat_flux": f"where(t > 3*day, {flux}, 5)"}},
        output={"probes": {"top": {"depth": 0}}},
        solver={"method": method},
    )
    with pytest.raises((pf.RunError, pf.InputError), match=message):
        pf.run(case, tmp_path)
    result = pf.Result(tmp_path)
    assert (result.summary["status"], result.summary["time"]) == ("failed", 3 * DAY)
    assert np.isfinite(result.probes.to_numpy()).all()
    assert result.summary["energy"]["stored"] == pytest.approx(15 * DAY)


def test_cycles_are_noticed():
    assert is_cycling([(9.0, 9.0), *[(5.0, 2.0), (3.0, 1.0), (4.0, 7.0)] * 3])
    assert not is_cycling([(5.0, 0.9**i) for i in range(20)])


def test_steps_land_on_output_times_and_keep_their_grid():
    result = pf.run(make_case(time={"end": "3.25 d", "step": "1 d"}, output={"every": "1.5 d"}))
    np.testing.assert_array_equal(result.probes["time"] / DAY, [0, 1, 1.5, 2, 3, 3.25])
    np.testing.assert_array_equal(np.array(result.times) / DAY, [0, 1.5, 3, 3.25])


def test_round_off_makes_no_sliver_steps():
    result = pf.run(make_case(time={"end": 2.1, "step": 0.1}, output={"every": 0.3}))
    assert (result.summary["steps"], len(result.times)) == (21, 8)


def test_the_energy_account_holds_what_was_put_in():
    case = make_case(
        mesh={
            "box": {"size": [2.0, 1.0], "cells": [6, 5], "cell": "triangle"},
            "axisymmetric": True,
        },
        materials={"soil": SHARP | {"heat_source": 30.0}},
        boundaries={"top": {"heat_flux": 40.0}, "right": {"heat_flux": -5.0}},
    )
    simulation = pf.Simulation(case)
    before = simulation.to_frame()
    after, summary = finish(case).to_frame(), pf.run(case).summary
    top, side, source = 20 * DAY * np.pi * np.array([40 * 4, -5 * 4, 30 * 4])
    assert (after.enthalpy - before.enthalpy) @ after.volume == pytest.approx(
        top + side + source, rel=1e-6
    )
    assert summary["energy"]["boundaries"] == pytest.approx({"top": top, "right": side})
    assert summary["energy"]["sources"] == pytest.approx(source)
    assert summary["energy"]["exchanged"] == pytest.approx(top - side + source)


def test_the_energy_error_sees_a_leak():
    simulation = pf.Simulation(make_case(boundaries={"top": {"heat_flux": 10.0}}))
    for state in simulation:
        if state.time == DAY:
            simulation._course.model.fields.previous_enthalpy.x.array[0] += 1e6
    assert simulation.energy_error == pytest.approx(1e6 * 0.05 / (200 * DAY), rel=1e-3)


@pytest.mark.parametrize("initial", ["where(depth < 1, 5, -5)", -2.0])
def test_a_closed_body_keeps_its_enthalpy(initial):
    case = make_case(initial={"temperature": initial}, boundaries={})
    before, simulation = pf.Simulation(case).to_frame(), finish(case)
    assert simulation.to_frame().enthalpy.sum() == pytest.approx(before.enthalpy.sum(), rel=1e-8)
    assert simulation.energy_error < 1e-6


def test_warming_far_slower_than_the_tolerance_goes_on():
    case = make_case(materials={"rock": rock(2.0, heat_source=1e-7)}, boundaries={})
    np.testing.assert_allclose(
        finish(case).to_frame().temperature + 2, 1e-7 * 20 * DAY / 2e6, rtol=1e-5
    )


def wave_error(time):
    """Against the damped wave, from which the run also starts."""
    depth, rate = np.sqrt(2 * 1e-6 * 10 * DAY / (2 * np.pi)), 2 * np.pi / (10 * DAY)
    wave = f"5 * exp(-depth/{depth}) * sin({rate}*t - depth/{depth})"
    case = make_case(
        mesh={"column": {"depth": 6.0, "top_cell": 0.005, "growth": 1.02}},
        materials={"rock": rock(2.0)},
        initial={"temperature": wave},
        boundaries={"top": {"temperature": wave}},
        time=time,
        output={"every": "7 d", "probes": {"p": {"depth": 0.4}}},
    )
    result = pf.run(case)
    exact = 5 * np.exp(-0.4 / depth) * np.sin(rate * result.probes["time"] - 0.4 / depth)
    return result, np.abs(result.probes["p"] - exact).max()


def test_automatic_steps_follow_the_tolerance_and_land_on_output_times():
    tolerances = [0.1, 0.01, 0.001]
    results, errors = zip(
        *(wave_error({"end": "20 d", "step": "auto", "tolerance": t}) for t in tolerances),
        strict=True,
    )
    # Backward Euler errs by τ² a step and by τ in all.
    assert slope(tolerances, errors) == pytest.approx(0.5, abs=0.1)
    assert slope(tolerances, [r.summary["steps"] for r in results]) == pytest.approx(-0.5, abs=0.1)
    assert errors[-1] < 0.03
    assert all(result.times == [0, 7 * DAY, 14 * DAY, 20 * DAY] for result in results)


@pytest.mark.parametrize("form", ["expression", "series"])
def test_automatic_steps_do_not_jump_over_a_pulse(form, tmp_path):
    (tmp_path / "pulse.csv").write_text("day,flux\n0,0\n299,0\n300,50\n301,0\n1000,0\n")
    series = {"file": tmp_path / "pulse.csv", "column": "flux", "time_unit": "d", "max_gap": "2 yr"}
    flux = series if form == "series" else "where(300*day < t <= 301*day, 50, 0)"
    case = make_case(
        boundaries={"top": {"heat_flux": flux}}, time={"end": "1000 d", "step": "auto"}
    )
    summary = pf.run(case).summary
    assert summary["energy"]["stored"] == pytest.approx(50 * DAY, rel=0.03)
    assert summary["steps"] < 300


def test_automatic_steps_pass_a_start_outside_the_envelope():
    case = make_case(
        materials={"soil": SHARP | {"closure": CLOSURES["hysteresis"]}},
        initial={"temperature": -2.0, "liquid_fraction": 0.9},
        time={"end": "20 d", "step": "auto", "max_step": "6 h"},
    )
    result = pf.run(case)
    assert result.probes["time"].diff().max() <= DAY / 4
    assert result.summary["energy_error"] < 1e-6


@pytest.mark.parametrize(("closure", "stable"), [("hysteresis", True), ("lagged", False)])
def test_only_the_lagged_scheme_amplifies_a_disturbance(closure, stable):
    tables = {
        "materials": {"soil": SOIL | {"closure": CLOSURES[closure]}},
        "mesh": {"column": {"depth": 1.0, "cells": 8}},
        "time": {"end": "16 d", "step": 2500.0},
        "solver": {"tolerance": 1e-10},
    }
    first, second = (
        finish(make_case(**tables, initial={"temperature": start})).state.temperature.x.array
        for start in (-2.0, -2.0 + 1e-7)
    )
    gap = np.abs(first - second).max()
    assert gap < 1e-6 if stable else gap > 1e-3


@pytest.mark.parametrize(
    "options",
    [
        {"pc_type": "gamg"},
        {"ksp_type": "bcgs", "pc_factor_levels": 1},
        {"snes_linesearch_type": "bt"},
        {"ksp_max_it": 1},
    ],
    ids=["multigrid", "factors", "backtracking", "the next resort"],
)
def test_other_solvers_agree_on_skew_cells(options, tmp_path):
    tables = {
        "mesh": unit_mesh("gmsh triangle", 8, tmp_path),
        "time": {"end": "5 d", "step": "1 d"},
    }
    default, other = (
        finish(make_case(**tables, solver={"petsc_options": o})) for o in ({}, options)
    )
    np.testing.assert_allclose(
        other.to_frame().temperature, default.to_frame().temperature, atol=1e-5
    )
    assert other.cut_steps == 0
