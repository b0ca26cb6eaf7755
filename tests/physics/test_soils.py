"""The soil rules and presets, against other people's figures."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

import pf_fem as pf
from helpers import finish, make_case


def kersten_sand(material):
    """Kersten's (1949) fit to measured sands and gravels: frozen and thawed, W/(m K)."""
    density = 2.7 * (1 - material.soil.porosity)
    moisture = 100 * material.water_content / density
    frozen = 0.01096 * 10 ** (0.8116 * density) + 0.00461 * 10 ** (0.9115 * density) * moisture
    return frozen, 0.1442 * (0.7 * math.log10(moisture) + 0.4) * 10 ** (0.6243 * density)


@pytest.mark.parametrize("soil", [{}, {"saturation": 0.2}, {"porosity": 0.35, "saturation": 0.3}])
def test_the_sand_preset_is_near_measured_sand(soil):
    sand = pf.Material(preset="sand", soil=soil)
    found = sand.conductivity.frozen, sand.conductivity.thawed
    assert found == pytest.approx(kersten_sand(sand), rel=0.35 if soil else 0.05)


def test_the_gravel_preset_is_within_the_25_per_cent_that_kersten_claims():
    gravel = pf.Material(preset="gravel")
    found = gravel.conductivity.frozen, gravel.conductivity.thawed
    assert found == pytest.approx(kersten_sand(gravel), rel=0.25)
    assert gravel.soil.coarse


def test_dry_sand_conducts_as_johansen_found():
    dry = pf.Material(preset="sand", soil={"saturation": 0.0})
    assert dry.conductivity.thawed == pytest.approx(0.26, abs=0.005)


@pytest.mark.parametrize(("saturation", "liquid"), [(None, 0.090), (0.5, 0.179)])
def test_half_saturated_clay_at_minus_one(saturation, liquid):
    curve = pf.VanGenuchten(alpha=0.8, n=1.2, saturation=saturation)
    assert 0.225 * curve(-1.0) == pytest.approx(liquid, abs=5e-4)


@pytest.mark.parametrize(("alpha", "n", "saturation"), [(0.8, 1.2, 0.5), (3.5, 2.0, 0.3)])
def test_dall_amicos_curve_and_its_enthalpy(alpha, n, saturation):
    def share(u):
        return min(1, (1 + (alpha * 124.7 * max(-u, 0)) ** n) ** (1 / n - 1) / saturation)

    curve = pf.VanGenuchten(alpha=alpha, n=n, saturation=saturation)
    cold = -np.geomspace(1e-4, 30, 50)
    np.testing.assert_allclose(curve(cold), [share(u) for u in cold], rtol=1e-10)

    soil = {"water_content": 0.2, "heat_capacity": {"frozen": 2e6, "thawed": 3e6}}
    soil |= {"conductivity": 1.5, "freezing_curve": curve}
    simulation = finish(make_case(materials={"soil": soil}))
    assert simulation.energy_error < 1e-6
    for _, cell in simulation.to_frame()[::13].iterrows():
        u = cell.temperature
        sensible = 2e6 * u + 1e6 * quad(share, 0, u, limit=200)[0]
        assert cell.enthalpy == pytest.approx(sensible + 0.2 * 334e6 * share(u), rel=1e-6)
