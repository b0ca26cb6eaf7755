"""The exact solutions, against published values and against their own equations."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad

import pf_fem as pf
from helpers import DAY
from pf_fem.verification import DampedWave, Neumann
from pf_fem.verification.benchmarks import FREEZE, PIPE, THAW, THREE_ZONES


def test_neumann_has_the_published_front():
    assert THAW.front([DAY, 20 * DAY]) == pytest.approx([0.0837, 0.3745], abs=5e-5)
    assert THAW.front(1) / (2 * np.sqrt(1.839 / 3.201e6)) == pytest.approx(0.187924, abs=1e-6)


def test_neumann_tends_to_stefans_formula():
    slight = replace(THAW, surface_temperature=1e-4, initial_temperature=0.0)
    assert slight.front(DAY) == pytest.approx(np.sqrt(2 * 1.839e-4 * DAY / 1.67e8), rel=1e-6)


@pytest.mark.parametrize(
    ("solidus", "fronts"),
    [(-4.0, (0.081290, 0.333797)), (-1.0, (0.180928, 0.249712)), (-0.1, (0.209062, 0.216253))],
)
def test_lunardini_has_the_published_fronts(solidus, fronts):
    exact = replace(THREE_ZONES, solidus=solidus)
    assert exact.fronts(DAY) == pytest.approx(fronts, abs=1e-6)
    assert exact.temperature([0, *fronts, 50], DAY) == pytest.approx([-6, solidus, 0, 4], abs=1e-4)


def test_lunardini_tends_to_neumann_as_the_mushy_zone_closes():
    narrow, depth = replace(THREE_ZONES, solidus=-1e-5), np.linspace(0, 2, 200)
    sharp = Neumann(
        surface_temperature=-6.0,
        initial_temperature=4.0,
        frozen_conductivity=narrow.frozen_conductivity,
        thawed_conductivity=narrow.thawed_conductivity,
        frozen_heat_capacity=narrow.heat_capacity,
        thawed_heat_capacity=narrow.heat_capacity,
        latent_heat=narrow.latent_heat,
    )
    np.testing.assert_allclose(
        narrow.temperature(depth, DAY), sharp.temperature(depth, DAY), 0, 1e-4
    )


def heat_lost(exact, weight):
    """By a day's freezing, from the enthalpy of the profile."""

    def loss(x):
        u = float(exact.temperature(x, DAY))
        now = u * exact.frozen_heat_capacity if u < 0 else u * exact.thawed_heat_capacity + 1.67e8
        return weight(x) * (5 * exact.thawed_heat_capacity + 1.67e8 - now)

    return quad(loss, 0, 5, points=[exact.front(DAY)], epsrel=1e-10, limit=200)[0]


def test_freezing_loses_the_heat_that_leaves_through_the_surface():
    flux = 2.619 * (FREEZE.temperature(1e-6, DAY) + 5) / 1e-6
    assert heat_lost(FREEZE, lambda x: 1) == pytest.approx(2 * flux * DAY, rel=1e-7)


def test_the_line_sink_loses_the_heat_that_it_draws():
    assert heat_lost(PIPE, lambda r: 2 * np.pi * r) == pytest.approx(150 * DAY, rel=1e-7)
    assert PIPE.temperature(PIPE.front(DAY), DAY) == pytest.approx(0, abs=1e-12)


def test_the_wave_solves_the_heat_equation():
    u = DampedWave(mean=1.0, amplitude=3.0, diffusivity=0.2, period=2.0).temperature
    z, t, h = np.linspace(0, 1, 5), 0.3, 1e-4
    curvature = (u(z + h, t) - 2 * u(z, t) + u(z - h, t)) / h**2
    np.testing.assert_allclose((u(z, t + h) - u(z, t - h)) / (2 * h), 0.2 * curvature, atol=1e-5)
    assert u(0, 0.5) == pytest.approx(4)


@pytest.mark.parametrize(
    ("exact", "changes"),
    [
        (THAW, {"initial_temperature": 1.0}),
        (THAW, {"frozen_conductivity": 0.0}),
        (PIPE, {"power": -1.0}),
        (PIPE, {"initial_temperature": -1.0}),
        (THREE_ZONES, {"solidus": -7.0}),
    ],
)
def test_problems_without_a_front_are_refused(exact, changes):
    with pytest.raises(pf.InputError):
        replace(exact, **changes)
