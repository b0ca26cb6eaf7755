"""BDF2: its accuracy, and all that it must keep of backward Euler."""

import numpy as np
import pytest

import pf_fem as pf
from helpers import CLOSURES, DAY, SOIL, finish, make_case, rock, slope, unit_mesh

PROBES = {"probes": {"high": {"depth": 0.1}, "low": {"depth": 0.4}}}


def time(step, end="20 d", **keys):
    return {"end": end, "step": step, "order": 2, **keys}


def final(case):
    return finish(case).to_frame().temperature.to_numpy()


def relaxing(u, share, previous, step):
    return share + (previous - share) / (1 + step * 0.5 / 86400)


def test_a_series_that_each_step_averages_keeps_the_order():
    """Against the exact wave in a half-space."""
    period, damping = 20 * DAY, np.sqrt(1e-6 * 20 * DAY / np.pi)
    hours = np.arange(0, 1.2 * period, 600.0)
    top = {"temperature": pf.Series(times=hours, values=5 * np.sin(2 * np.pi * hours / period))}
    errors, steps = [], [DAY, DAY / 2, DAY / 4]
    for step in steps:
        case = make_case(
            mesh={"column": {"depth": 8.0, "cells": 1600}},
            materials={"rock": rock(2.0)},
            initial={"temperature": f"-5*exp(-depth/{damping})*sin(depth/{damping})"},
            boundaries={"top": top},
            time=time(step),
        )
        cells = finish(case).to_frame()
        exact = -5 * np.exp(-cells.depth / damping) * np.sin(cells.depth / damping)
        errors.append(np.abs(cells.temperature - exact).max())
    assert slope(steps, errors) > 1.8


@pytest.mark.parametrize("closure", CLOSURES)
def test_the_compiled_column_equals_snes_and_conserves_energy(closure):
    materials = {"soil": SOIL | {"closure": CLOSURES[closure], "heat_source": "t/(3*day)"}}
    case = make_case(materials=materials, time=time("12 h"), output=PROBES)
    marched, stepped = (
        pf.run(case.replace(solver={"tolerance": 1e-9, "method": method}))
        for method in ("newton", "lagged")
    )
    assert np.abs(marched.probes - stepped.probes).max().max() < 1e-6
    assert max(marched.summary["energy_error"], stepped.summary["energy_error"]) < 1e-7
    assert marched.summary["first_order_steps"] == stepped.summary["first_order_steps"] < 5


@pytest.mark.parametrize("kind", ["interval", "quadrilateral", "gmsh triangle"])
@pytest.mark.parametrize("closure", ["kinetic", "hysteresis"])
def test_long_steps_towards_a_bound_never_pass_it(tmp_path, kind, closure):
    """Unguarded, BDF2 swings 3 % beyond the surface temperature."""
    case = make_case(
        mesh=unit_mesh(kind, 6, tmp_path),
        materials={"soil": SOIL | {"closure": CLOSURES[closure]}},
        initial={"temperature": 2.0},
        boundaries={"top": {"temperature": -10.0}},
        time=time("15 d", "240 d"),
    )
    simulation = pf.Simulation(case)
    for state in simulation:
        u, χ = state.temperature.x.array, state.liquid_fraction.x.array
        assert u.min() > -10 - 1e-5 and u.max() < 2 + 1e-5
        assert χ.min() >= 0 and χ.max() <= 1
        if closure == "hysteresis":
            cold = np.minimum(u, 0)
            assert (np.exp(2 * cold) - 1e-9 <= χ).all() and (np.exp(0.5 * cold) + 1e-9 >= χ).all()
    assert u.max() < -9.9 and simulation.energy_error < 1e-7


def test_a_flux_that_is_switched_on_is_counted_from_its_moment():
    top = {"heat_flux": "where(t > 7*day, 20, 0)"}
    result = pf.run(make_case(boundaries={"top": top}, time=time("1 d")))
    assert result.summary["energy"]["stored"] == pytest.approx(20 * 13 * DAY, rel=1e-7)


def test_a_custom_closure_sees_the_true_step():
    def liquid(closure):
        case = make_case(materials={"soil": SOIL | {"closure": closure}}, time=time("1 h", "8 d"))
        return finish(case).to_frame().liquid_fraction

    assert np.abs(liquid(pf.CustomClosure(relaxing)) - liquid(CLOSURES["kinetic"])).max() < 0.01


def test_automatic_steps_are_fewer_and_no_worse():
    exact = final(make_case(time=time("10 min")))
    cases = [make_case(time=time("auto") | {"order": order}) for order in (1, 2)]
    steps = [pf.run(case).summary["steps"] for case in cases]
    errors = [np.abs(final(case) - exact).max() for case in cases]
    print(steps, errors)
    assert steps[1] < 0.7 * steps[0] and errors[1] < errors[0]


@pytest.mark.parametrize(("kind", "step"), [("interval", "auto"), ("gmsh triangle", "1 d")])
def test_a_resume_is_exact(tmp_path, kind, step):
    probe = {"depth": 0.2} | ({} if kind == "interval" else {"x": 0.3})
    case = make_case(
        mesh=unit_mesh(kind, 6, tmp_path),
        materials={"soil": SOIL | {"closure": CLOSURES["kinetic"]}},
        time=time(step, "12 d"),
        output={"probes": {"p": probe}, "every": "6 d"},
    )
    pf.run(case.replace({"time.end": "6 d"}), tmp_path / "run")
    resumed, whole = pf.run(case, tmp_path / "run", resume=True), pf.run(case)
    assert resumed.history.equals(whole.history) and resumed.probes.equals(whole.probes)


def test_a_logger_that_each_step_averages_is_compared_without_a_lag(tmp_path):
    hours = np.arange(481)
    rows = "".join(f"{3600 * h},{-5 + 0.01 * h}\n" for h in hours)
    (tmp_path / "logger.csv").write_text("time,0.0\n" + rows)
    case = make_case(
        boundaries={"top": {"temperature": "-5 + 0.01*t/hour"}},
        initial={"temperature": -5.0},
        observations={"file": tmp_path / "logger.csv", "time_unit": "s"},
        time=time("2 d"),
    )
    assert pf.run(case).summary["observations"]["rmse"] < 1e-6
