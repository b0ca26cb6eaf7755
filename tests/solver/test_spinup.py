import numpy as np
import pytest
from scipy.integrate import quad

import pf_fem as pf
from helpers import CLOSURES, SOIL, finish, make_case, rock

SEASONS = {
    "air_temperature": "-7 + 16*sin(2*pi*t/year)",
    "snow": {"depth": "max(0, -0.3*sin(2*pi*t/year))", "conductivity": 0.25},
}


def deep_column(depth=100.0, soil=SOIL, start=0.5, **spinup):
    return make_case(
        mesh={"column": {"depth": depth, "top_cell": 0.05, "growth": 1.25}},
        materials={"soil": soil},
        initial={"temperature": start},
        boundaries={"top": SEASONS, "bottom": {"heat_flux": 0.06}},
        time={"end": "1 yr", "step": 365.25 * 86400 / 24},
        spinup=spinup,
    )


def test_the_steady_profile_solves_kirchhoffs_integral():
    """∫ k dT from the surface equals flux × depth, through the permafrost base."""
    case = make_case(
        mesh={"column": {"depth": 300.0, "cells": 600}},
        initial={"temperature": "steady"},
        boundaries={
            "top": {"temperature": "-5 + 10*sin(2*pi*t/year)"},
            "bottom": {"heat_flux": 0.06},
        },
        time={"end": "1 yr", "step": "1 yr"},
    )
    cells = pf.Simulation(case).to_frame()[::40]

    def conductivity(temperature):
        return 2.2 * (1.4 / 2.2) ** np.exp(2 * min(temperature, 0))

    carried = [
        quad(conductivity, -5, t, points=[0] if t > 0 else None)[0] for t in cells.temperature
    ]
    np.testing.assert_allclose(carried, 0.06 * cells.depth, atol=1e-4)
    assert cells.temperature.max() > 2


def test_spin_up_finds_the_exact_periodic_state():
    case = deep_column(soil=rock(2.0), start=10.0, tolerance=1e-3)
    top = {"temperature": "-5 + 10*sin(2*pi*t/year)"}
    result = pf.run(case.replace(boundaries=case.boundaries | {"top": top}))
    profiles = result.to_xarray("column")
    np.testing.assert_allclose(profiles["mean"][0], -5 + 0.03 * profiles.depth, atol=2e-3)
    assert result.summary["spinup"]["converged"]
    assert result.summary["spinup"]["cycles"] < 15


@pytest.mark.parametrize("closure", ["equilibrium", "hysteresis"])
def test_accelerated_spin_up_agrees_with_plain_repetition(closure):
    soil = SOIL | {"closure": CLOSURES[closure]}
    depth = 100.0 if closure == "equilibrium" else 30.0
    quick = pf.Simulation(deep_column(depth, soil, -2.0))
    plain = pf.Simulation(
        deep_column(depth, soil, -2.0, accelerate=False, tolerance=1e-5, max_cycles=5000)
    )
    difference = np.abs(quick.to_frame().temperature - plain.to_frame().temperature).max()
    cycles = quick._course.spinup.record.cycles, plain._course.spinup.record.cycles
    print(f"{cycles[0]} against {cycles[1]} cycles: {difference:.4f} K")
    assert difference < 0.02
    assert quick._course.spinup.record.converged
    assert plain._course.spinup.record.converged
    assert cycles[0] < 40 < cycles[1]


def test_spin_up_from_thawed_ground_through_the_permafrost_base():
    cold, warm = (
        pf.Simulation(deep_column(250.0, start=start, tolerance=0.003)) for start in (-9.0, 3.0)
    )
    np.testing.assert_allclose(cold.to_frame().temperature, warm.to_frame().temperature, atol=0.02)
    assert cold.to_frame().temperature.iloc[-1] > 1
    assert max(cold._course.spinup.record.cycles, warm._course.spinup.record.cycles) < 60


def test_a_spin_up_that_falls_short_says_so():
    with pytest.warns(pf.InputWarning, match="did not converge in 2 cycles"):
        summary = pf.run(deep_column(max_cycles=2)).summary
    assert not summary["spinup"]["converged"]
    assert summary["spinup"]["change"] > 0.01


def test_a_run_starts_from_another_runs_final_state(tmp_path):
    materials = {"soil": SOIL | {"closure": CLOSURES["hysteresis"]}}
    pf.run(make_case(materials=materials), tmp_path)
    second = finish(make_case(materials=materials, initial={"result": tmp_path})).to_frame()
    whole = finish(make_case(materials=materials, time={"end": "40 d", "step": "1 d"})).to_frame()
    np.testing.assert_allclose(second.temperature, whole.temperature, atol=1e-5)
    np.testing.assert_allclose(second.liquid_fraction, whole.liquid_fraction, atol=1e-5)
