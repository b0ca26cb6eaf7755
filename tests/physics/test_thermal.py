"""Enthalpy, conductivity and soils against values worked out by hand."""

import math

import numpy as np
import pytest

import pf_fem as pf
from helpers import SOIL, command
from pf_fem.physics.soils import PRESETS
from pf_fem.physics.thermal import at_rest, pack

QUARTER = -math.log(4) / 2
"""Where SOIL's curve is 1/4."""


def state(u, liquid=math.nan, **keys):
    return at_rest(pack(pf.Material(**SOIL | keys))[0], u, liquid)


def test_enthalpy_and_capacity():
    latent = 0.4 * 334e6
    assert state(3.0)[1:3] == pytest.approx((3 * 2.8e6 + latent, 2.8e6))
    enthalpy = 1.9e6 * QUARTER - 0.9e6 * 0.75 / 2 + latent / 4
    assert state(QUARTER)[:3] == pytest.approx((0.25, enthalpy, 1.9e6 + 0.9e6 / 4 + latent / 2))
    assert state(QUARTER, 0.75)[1] == pytest.approx(enthalpy + latent / 2)


def test_sensible_heat_counts_from_zero_whatever_the_freezing_point():
    salty = pf.Exponential(b=2.0, freezing_point=-2.0)
    assert state(-1.0, freezing_curve=salty)[1] == pytest.approx(-2.8e6 + 0.4 * 334e6)


@pytest.mark.parametrize(
    ("mixing", "at_a_quarter", "at_a_half"),
    [
        ("arithmetic", 12.25, 8.5),
        ("geometric", 8.0, 4.0),
        ("harmonic", 64 / 19, 32 / 17),
        ("square_root", 3.25**2, 2.5**2),
    ],
)
def test_mixings(mixing, at_a_quarter, at_a_half):
    k = pf.Conductivity(frozen=16.0, thawed=1.0, mixing=mixing)
    found = [state(u, conductivity=k)[3] for u in (-50.0, QUARTER, 1.0)]
    assert found == pytest.approx([16, at_a_quarter, 1])
    assert state(QUARTER, 0.5, conductivity=k)[3] == pytest.approx(at_a_quarter)
    following = k.replace(follows="liquid_fraction")
    assert state(QUARTER, 0.5, conductivity=following)[3] == pytest.approx(at_a_half)


@pytest.mark.parametrize("direction", [1, -1])
def test_conductivity_table(direction):
    table = {"temperature": [-4, -2, 2][::direction], "value": [3, 2, 1][::direction]}
    found = [state(u, conductivity=table)[3:] for u in (-9.0, -3.0, 1.0, 9.0)]
    np.testing.assert_allclose(found, [(3, 0), (2.5, -0.5), (1.25, -0.25), (1, 0)])


def test_soil_heat_capacity():
    # By volume: 0.45 mineral, 0.15 organic, 0.2 water and 0.2 air.
    for shares in ({"organic": 0.25}, {"mineral": 0.75}, {"mineral": 0.45, "organic": 0.15}):
        found = pf.Soil(porosity=0.4, saturation=0.5, **shares).properties()
        assert found["water_content"] == pytest.approx(0.2)
        assert found["heat_capacity"] == pytest.approx({"frozen": 1661250, "thawed": 2111250})


@pytest.mark.parametrize(
    ("keys", "frozen", "thawed", "mixing"),
    [
        # (0.6 √3 + 0.2 √k + 0.2 √0.025)², with k = 2.2 for ice and 0.57 for water
        ({}, 1.8701, 1.4929, "square_root"),
        # 3^0.6 k^0.2 0.025^0.2
        ({"conductivity_model": "geometric"}, 1.0823, 0.8261, "geometric"),
        # Dry 0.24308; saturated 2.64998 and 1.54390; Kersten 0.5, and 0.69897 or 0.78928
        ({"conductivity_model": "johansen"}, 1.4465, 1.1523, "geometric"),
        ({"conductivity_model": "johansen", "coarse": True}, 1.4465, 1.2698, "geometric"),
    ],
)
def test_soil_conductivity(keys, frozen, thawed, mixing):
    found = pf.Soil(porosity=0.4, saturation=0.5, **keys).properties()["conductivity"]
    assert found == pytest.approx({"frozen": frozen, "thawed": thawed, "mixing": mixing}, abs=1e-4)


@pytest.mark.parametrize("preset", PRESETS)
def test_presets_are_valid_and_plausible(preset):
    law = pack(pf.Material(preset=preset))[0]
    frozen, thawed = at_rest(law, -30.0, math.nan), at_rest(law, 5.0, math.nan)
    assert frozen[1] < 0 < thawed[1]
    assert 0.02 < thawed[3] <= frozen[3] < 5
    assert 1e4 < thawed[2] < 4.2e6


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"water_content": 1.2}, "water_content"),
        ({"heat_capacity": 0.0}, "heat_capacity"),
        ({"latent_heat": -1.0}, "latent_heat"),
        ({"conductivity": {"frozen": -1.0, "thawed": 1.0}}, "conductivity.frozen"),
        ({"conductivity": {"frozen": 1.0, "thawed": 1.0, "mixing": "mean"}}, "mixing"),
        ({"conductivity": {"temperature": [0, 2, 1], "value": [1, 1, 1]}}, "not monotone"),
        ({"soil": {"porosity": 1.0}}, "porosity"),
        ({"soil": {"porosity": 0.4, "mineral": 0.5, "organic": 0.3}}, "add up to 0.8"),
        ({"preset": "slit"}, "silt"),
    ],
)
def test_impossible_materials_are_refused(keys, words):
    with pytest.raises(pf.InputError, match=words):
        pf.Material(**SOIL | keys)


def test_physics_and_exact_solutions_import_neither_dolfinx_nor_mpi():
    script = """
import pkgutil, sys, pf_fem as pf, pf_fem.physics
for module in pkgutil.iter_modules(pf.physics.__path__):
    __import__("pf_fem.physics." + module.name)
pf.drive_closure(pf.Linear(width=1.0), pf.Kinetic(rate=1.0), [0, 1], [0, -1])
pf.verification.Neumann
print(*{name.partition(".")[0] for name in sys.modules})
"""
    loaded = set(command(program=("-c", script)).stdout.split())
    assert "numba" in loaded
    assert not loaded & {"dolfinx", "mpi4py", "petsc4py", "ufl"}
