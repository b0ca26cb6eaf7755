"""The laws of excess ice and of salt, at a point."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

import pf_fem as pf
from helpers import DAY, SOIL
from pf_fem.physics.brine import depression
from pf_fem.physics.cells import Cells, accept, start_from, update
from pf_fem.physics.thermal import pack
from pf_fem.verification.ground import saline_speed

SHARP = {"type": "linear", "width": 0.01}
CURVES = [
    {"type": "exponential", "b": 2.0, "freezing_point": -0.3, "residual": 0.1},
    {"type": "power", "a": 0.06, "b": -0.4},
    {"type": "power", "a": 0.05, "b": -0.06},
    {"type": "power", "a": 0.6, "b": -1.5},
    {"type": "sigmoid", "steepness": 3.0, "centre": -0.5},
    {"type": "linear", "width": 1e-4},
    {"type": "linear", "width": 2.0, "residual": 0.2},
    {"type": "gaussian", "width": 0.5, "residual": 0.05},
    {"type": "van_genuchten", "alpha": 1.6, "n": 1.37, "saturation": 0.7},
    {"type": "table", "temperature": [-0.5, -1.0, -2.0, -6.0], "value": [0.6, 0.6, 0.3, 0.1]},
    pf.CustomCurve(lambda d: 1 / (1 + d * d)),
]


def cell(material, u=-5.0):
    cells = Cells.allocate(pack(material), np.zeros(1, np.int32))
    cells.excess_ice[:] = material.excess_ice or 0
    start_from(cells, np.array([u]), np.array([math.nan]))
    return cells


def at(cells, u):
    """w, dw/du, k and dk/du at the end of a step."""
    update(cells, 0, u, DAY)
    return np.ravel([cells.enthalpy, cells.capacity, cells.conductivity, cells.conductivity_slope])


def saline_share(fresh, salinity, u):
    """From the rule itself: S = fresh(u + d₀ / S)."""
    d0 = depression(salinity)
    return brentq(lambda share: fresh(u + d0 / share) - share, 1e-9, 1, xtol=1e-13)


@pytest.mark.parametrize("share", [0.05, 0.5, 0.99])
@pytest.mark.parametrize(
    "conductivity", [SOIL["conductivity"], {"temperature": [-1.0, 0.0], "value": [2.2, 1.4]}]
)
def test_frozen_properties_hold_with_the_ice_and_thawed_ones_without(share, conductivity):
    keys = {"freezing_curve": SHARP, "excess_ice": share, "conductivity": conductivity}
    cells, left = cell(pf.Material(**SOIL | keys)), 1 - share
    assert at(cells, -5.0)[1:3] == pytest.approx([1.9e6, 2.2])
    assert at(cells, 5.0)[1:3] == pytest.approx([2.8e6 * left, 1.4 / left])
    assert at(cells, 0.0)[0] == pytest.approx(334e6 * (0.4 * left + 0.917 * share))
    accept(cells)
    _, capacity, k, _ = at(cells, -5.0)
    assert 1.4e6 <= capacity / left <= 1.9e6 and k * left == pytest.approx(2.2)


def test_a_make_up_is_that_of_the_soil_alone():
    silt = pf.Material(preset="silt", freezing_curve=SHARP, excess_ice=0.4)
    capacity, k = silt.heat_capacity.frozen, silt.conductivity.frozen
    cells = cell(silt)
    assert at(cells, -5.0)[1:3] == pytest.approx([0.6 * capacity + 0.4 * 1.93e6, k**0.6 * 2.2**0.4])
    at(cells, 1.0), accept(cells)
    assert at(cells, -5.0)[1:3] == pytest.approx([0.6 * capacity, k / 0.6])


@pytest.mark.parametrize("u", [-3.0, -8e-5, -3e-5, 2.0])
def test_slopes_are_derivatives(u):
    cells = cell(pf.Material(preset="silt", excess_ice=0.5, salinity=3.0), -5e-5)
    step = 1e-5 * abs(u)
    slopes = (at(cells, u + step) - at(cells, u - step))[::2] / (2 * step)
    assert at(cells, u)[1::2] == pytest.approx(slopes, rel=1e-4, abs=1e-6)


def test_excess_ice_melts_at_zero_in_saline_ground():
    cells = cell(pf.Material(**SOIL, excess_ice=0.3, salinity=35.0))
    at(cells, -0.01), accept(cells)
    assert cells.liquid_fraction[0] == 1 and cells.melted[0] == 0


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"excess_ice": 30}, "excess_ice"),
        ({"excess_ice": 1.0}, "0.99"),
        ({"salinity": -1}, "salinity"),
        ({"salinity": 35000}, "250"),
    ],
)
def test_impossible_shares_are_refused(keys, words):
    with pytest.raises(pf.InputError, match=words):
        pf.Material(**SOIL, **keys)


@pytest.mark.parametrize("key", ["excess_ice", "salinity"])
def test_dry_ground_takes_neither(key):
    with pytest.raises(pf.InputError, match=f"{key}.*freezing_curve"):
        pf.Material(preset="insulation", **{key: 0.3})


def test_published_and_independent_values():
    points = [depression(salinity) for salinity in (5, 10, 20, 35)]
    assert points == pytest.approx([0.274, 0.542, 1.083, 1.922], abs=5e-4)
    silt = pf.Material(**SOIL | {"freezing_curve": CURVES[1]}, salinity=35)
    shares = silt.liquid_fraction([-2, -3, -5, -10])
    assert shares == pytest.approx([0.966, 0.646, 0.392, 0.202], abs=6e-4)
    assert 2 * saline_speed() * math.sqrt(30 * DAY) == pytest.approx(1.0113, abs=1e-4)


@pytest.mark.parametrize("salinity", [0.01, 35.0])
@pytest.mark.parametrize("curve", CURVES)
def test_depressions_add_for_any_curve(curve, salinity):
    fresh = pf.Material(**SOIL | {"freezing_curve": curve})
    record, saline = pack(fresh)[0]["curve"], fresh.replace(salinity=salinity)
    u = np.r_[3.0, -depression(salinity) - np.geomspace(1e-5, 60, 40)]
    exact = [saline_share(lambda t: pf.physics.curves.shares_at(record, t), salinity, t) for t in u]
    assert saline.liquid_fraction(u) == pytest.approx(exact, abs=1e-6)
    cells = cell(saline)
    assert at(cells, 1e-9)[0] == pytest.approx(334e6 * 0.4 * cells.liquid_fraction[0])


@pytest.mark.parametrize(
    "envelope",
    [
        {"type": "exponential", "b": 0.5},
        {"type": "tangent", "b": 1.0, "merge_temperature": -4.0},
        {"type": "shifted", "b": 3.0, "merge_temperature": -2.0},
    ],
)
def test_an_envelope_is_salted_too(envelope):
    fresh = pf.Material(**SOIL, closure={"type": "hysteresis", "envelope": envelope})
    before, after = cell(fresh, 5.0), cell(fresh.replace(salinity=20.0), 5.0)

    def freezing(cells, u):
        update(cells, 0, u, DAY)
        return cells.liquid_fraction[0]

    for u in (-1.0, -1.3, -2.0, -4.0, -9.0):
        exact = saline_share(lambda t: freezing(before, t), 20.0, u)
        assert freezing(after, u) == pytest.approx(exact, abs=1e-6)
