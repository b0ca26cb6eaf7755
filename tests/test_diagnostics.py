"""Diagnostics of the damped annual wave, for which each has a closed form."""

import numpy as np
import pytest
from scipy.optimize import brentq

import pf_fem as pf
from helpers import DAY, make_case, rock
from pf_fem import diagnostics

YEAR = 365.25 * DAY
DAMPING = np.sqrt(1e-6 * YEAR / np.pi)
TIME, DEPTH = np.linspace(0, YEAR, 2001), np.linspace(0, 60, 3001)


def wave(mean, amplitude, gradient=0.0):
    phase = 2 * np.pi * TIME[:, None] / YEAR - DEPTH / DAMPING
    return mean + gradient * DEPTH + amplitude * np.exp(-DEPTH / DAMPING) * np.sin(phase)


def test_cold_permafrost():
    temperature = wave(-4, 12)
    for function in (
        diagnostics.active_layer_thickness,
        diagnostics.thaw_depth,
        diagnostics.permafrost_table,
    ):
        assert function(DEPTH, temperature) == pytest.approx(DAMPING * np.log(3), abs=1e-4)
    assert diagnostics.zero_amplitude_depth(DEPTH, temperature) == pytest.approx(
        DAMPING * np.log(240), abs=1e-3
    )
    assert diagnostics.mean_annual_ground_temperature(TIME, DEPTH, temperature) == pytest.approx(-4)
    assert diagnostics.talik_thickness(DEPTH, temperature) == 0
    assert np.isnan(diagnostics.permafrost_base(DEPTH, temperature))
    assert diagnostics.permafrost_base(DEPTH, wave(-4, 12, 0.1)) == pytest.approx(40, abs=1e-3)
    days = 365.25 / np.pi * (np.arcsin(4.5 / 12) - np.arcsin(3.5 / 12))
    assert diagnostics.zero_curtain_days(TIME, temperature)[0] == pytest.approx(days, abs=0.4)


def test_seasonal_frost_is_no_active_layer():
    temperature = wave(4, 12)
    assert diagnostics.frost_depth(DEPTH, temperature) == pytest.approx(
        DAMPING * np.log(3), abs=1e-4
    )
    for function in (
        diagnostics.active_layer_thickness,
        diagnostics.permafrost_table,
        diagnostics.talik_thickness,
    ):
        assert np.isnan(function(DEPTH, temperature))


def test_a_talik_over_permafrost():
    temperature = wave(3, 8, -0.15)
    frost = brentq(lambda z: 3 - 0.15 * z - 8 * np.exp(-z / DAMPING), 0, 8)
    thawed_base = brentq(lambda z: 3 - 0.15 * z - 8 * np.exp(-z / DAMPING), 10, 30)
    assert diagnostics.active_layer_thickness(DEPTH, temperature) == pytest.approx(frost, abs=1e-3)
    assert diagnostics.talik_thickness(DEPTH, temperature) == pytest.approx(
        thawed_base - frost, abs=1e-3
    )


def test_gaps_are_refused():
    with pytest.raises(pf.InputError, match="gaps"):
        diagnostics.thaw_depth([0, 1], [1, np.nan])


def run_wave(mean, **changes):
    field = f"{mean} + 12 * exp(-depth/{DAMPING}) * sin(2*pi*t/year - depth/{DAMPING})"
    tables = {
        "mesh": {"column": {"depth": 30.0, "top_cell": 0.05, "growth": 1.03}},
        "materials": {"rock": rock(2.0)},
        "initial": {"temperature": field},
        "boundaries": {"top": {"temperature": field}},
        "time": {"end": "2.5 yr", "step": "1 d"},
    }
    return pf.run(make_case(**tables | changes))


@pytest.mark.parametrize("cell", [None, "triangle", "hexahedron"])
def test_a_run_gathers_them_at_every_step(cell):
    changes = {}
    if cell:
        across = 1 if cell == "triangle" else 2
        box = {"size": [0.4] * across + [30.0], "cells": [2] * across + [150], "cell": cell}
        changes = {
            "mesh": {"box": box},
            "output": {"lines": {"a": dict.fromkeys("xy"[:across], 0.13)}},
        }
    result = run_wave(-4, **changes)
    annual = result.annual
    assert list(annual["year"]) == [1, 2, 3]
    np.testing.assert_allclose(annual["days"], [365.25, 365.25, 182.625])
    # Backward Euler with daily steps damps the wave by under 1%.
    np.testing.assert_allclose(annual["active_layer_thickness"][:2], DAMPING * np.log(3), rtol=0.01)
    np.testing.assert_allclose(annual["zero_amplitude_depth"][1], DAMPING * np.log(240), rtol=0.01)
    np.testing.assert_allclose(annual["mean_annual_ground_temperature"][:2], -4, atol=0.005)
    assert np.isnan(annual["active_layer_thickness"][2])

    profiles = result.to_xarray("a" if cell else "column")
    history = result.history.set_index("time")
    summer = profiles["temperature"].sel(time=100 * DAY)
    front = diagnostics.thaw_depth(profiles.depth, summer)
    assert history.filter(like="thaw_depth").loc[100 * DAY].item() == pytest.approx(front)
    area = 0.4**across if cell else 1
    assert history["thawed_volume"][100 * DAY] / area == pytest.approx(front, abs=0.1)


def test_a_run_without_permafrost_reports_frost_and_no_active_layer():
    annual = run_wave(4, time={"start": "2019-07-01", "end": "2021-03-01", "step": "1 d"}).annual
    assert list(annual["year"]) == [2019, 2020, 2021]
    assert list(annual["days"]) == [184, 366, 59]
    assert annual["frost_depth"][1] == pytest.approx(DAMPING * np.log(3), rel=0.01)
    assert annual[["active_layer_thickness", "permafrost_table", "thaw_depth"]].iloc[1].isna().all()
