"""The pointwise laws of the air, the snow and the sun, against values worked out by other code."""

from datetime import datetime

import numpy as np
import pytest
from pytest import approx

from pf_fem.physics import energy_balance as air
from pf_fem.physics import snow, sun
from pf_fem.support.compiled import record_type

DAY = 86400.0


def exposure(temperature, humidity, shortwave, longwave, albedo, cover, wind=3.0, roughness=0.01):
    vapour = humidity / 100 * air.saturation(temperature)
    weather = (temperature, shortwave, longwave, wind, vapour, 101325.0)
    weather = np.array([weather], record_type(air.WEATHER))[0]
    site = np.array([(0.98, roughness, 100.0, 2.0, 2.0)], record_type(air.SITE))[0]
    to = np.zeros(1, air.EXPOSURE)[0]
    air.expose(to, weather, site, float(albedo), float(cover))
    return to


def test_vapour_pressure():
    assert air.saturation(np.array([0.0, 10.0, -10.0])) == approx([611.2, 1226.030, 287.031], 2e-6)
    assert air.saturation(-10.0, air.OVER_ICE) == approx(259.874, 2e-6)
    assert air.dew_point(287.031) == approx(-10, abs=1e-4)


def test_the_sky():
    for temperature, vapour, clear, cloudy in (
        (0, 500, 0.727469, 278.568),
        (-30, 40, 0.670526, 174.914),
    ):
        assert air.sky_longwave(temperature, vapour, 101325, 0.5) == approx(cloudy, abs=1e-3)
        on_a_mountain = air.sky_longwave(temperature, vapour, 60000, 0.0)
        assert on_a_mountain / air.black_body(temperature) == approx(clear, abs=1e-6)


@pytest.mark.parametrize(
    ("weather", "conductance", "ground", "expected"),
    [
        ((10, 70, 300, 300, 0.18, 0), 10, 5, (12.2050, -0.01698, 1.14245, 171.549, 37.618, 61.881)),
        (
            (-20, 80, 0, 180, 0.8, 1),
            0.5,
            -5,
            (-24.2915, 0.03696, 0.62368, -36.732, -23.917, -3.169),
        ),
        ((3, 80, 300, 290, 0.6, 1), 0.5, 0, (0, 0.02368, 0.72691, 94.855, -17.864, 0.525)),
    ],
)
def test_worked_balances(weather, conductance, ground, expected):
    to, warmest = exposure(*weather), 0.0 if weather[-1] else np.inf
    outside, film = air.tangent(to, 0.0, 40.0, float(ground), 1 / conductance, warmest)
    skin = min(snow.between(outside, film, float(ground), 1 / conductance), warmest)
    richardson = to.richardson * (to.air - skin)
    longwave, sensible, latent, _ = air.fluxes(to, skin)
    assert skin == approx(expected[0], abs=1e-4)
    assert (richardson, air.stability(richardson, to.convection)[0]) == approx(
        expected[1:3], abs=1e-5
    )
    assert (to.shortwave + longwave, sensible, latent) == approx(expected[3:], abs=1e-3)


def test_the_slope_of_the_gain_is_its_derivative():
    to = exposure(10, 70, 300, 300, 0.18, 0.3)
    for skin in (-30.0, -1.0, 3.0, 9.0, 12.0, 40.0):
        fall = (air.gain(to, skin - 1e-5)[0] - air.gain(to, skin + 1e-5)[0]) / 2e-5
        assert air.gain(to, skin)[1] == approx(fall, 1e-6)


def test_the_skin_comes_to_rest_from_any_guess_in_any_weather():
    low, high = (
        (-55, 1, 0, 80, 0.05, 0, 0, -4, -60, -60, -3),
        (40, 100, 1100, 480, 0.9, 1, 30, -0.5, 60, 60, 2),
    )
    for *weather, roughness, guess, below, power in np.random.default_rng(0).uniform(
        low, high, (3000, 11)
    ):
        to, resistance = exposure(*weather, roughness=10**roughness), 10**power
        skin = snow.between(
            *air.tangent(to, 0.0, guess, below, resistance, np.inf), below, resistance
        )
        assert air.gain(to, skin)[0] == approx((skin - below) / resistance, abs=1e-3)


def test_snow_laws():
    table = [[0.0367, 0.1495, 0.2872], [0.0464, 0.0876, 0.1805], [0.0293, 0.1639, 0.3085]]
    found = [
        [snow.conductivity(law, density) for density in (100.0, 250.0, 350.0)] for law in range(3)
    ]
    np.testing.assert_allclose(found, table, rtol=0, atol=6e-5)
    assert snow.compacted(100.0, False, DAY) == approx(122.616, abs=1e-3)
    assert snow.aged(0.8, 0.0, True, DAY) == approx(0.735988, abs=1e-6)


def test_slopes_of_one_in_two():
    tilt, height = np.arctan(0.5), np.radians(30)
    gains = np.sin([height + tilt, height - tilt]) / np.sin(height)
    assert sun.on_slope(300, 100, gains, np.cos(tilt)) == approx([599.651, 134.894], abs=1e-3)
    assert sun.diffuse_share(0.5) == approx(0.65915)


def test_the_sun_stands_where_the_nrel_algorithm_has_it():
    """The example of Reda and Andreas (2004), less its 0.016° of refraction."""
    start = datetime.fromisoformat("2003-10-17T12:30:30-07:00")
    east, north, up = ray = sun.Sun(39.742476, -105.1786, start).rays(np.zeros(1))[0]
    assert np.degrees(np.arccos(up / np.linalg.norm(ray))) == approx(50.128, abs=0.02)
    assert np.degrees(np.arctan2(east, north)) % 360 == approx(194.340, abs=0.02)
    assert np.linalg.norm(ray) == approx(1361 / 0.996542**2, 1e-3)


@pytest.mark.parametrize("latitude", [-90, -40, 0, 68, 80])
def test_the_daily_mean_is_that_of_the_rays(latitude):
    here, noons = sun.Sun(latitude, 161.0, datetime(2020, 1, 1)), DAY * np.arange(0.5, 365, 30)
    rays = here.rays(noons[:, None] + DAY * np.linspace(-0.5, 0.5, 1440, endpoint=False))
    np.testing.assert_allclose(here.daily_mean(noons), rays[..., 2].clip(0).mean(axis=1), atol=0.3)
