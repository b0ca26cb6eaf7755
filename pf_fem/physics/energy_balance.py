"""What a surface gains from the sun and the sky, and loses to the air.

    gain = (1 − albedo) shortwave + ε (longwave − σ K⁴) − sensible − latent

Turbulent exchange follows the bulk formulas, with the stability functions of Louis (1979) in the
form of the Factorial Snow Model (Essery 2015). Temperatures are in °C, and fluxes in W/m².
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pf_fem.support.compiled import compiled, portable, record_type
from pf_fem.support.typing import Record
from pf_fem.support.units import ABSOLUTE_ZERO

STEFAN_BOLTZMANN = 5.670374e-8
GRAVITY, KARMAN = 9.81, 0.4
AIR_GAS_CONSTANT, AIR_HEAT_CAPACITY = 287.05, 1005.0
"""J/(kg K)."""
EVAPORATION, SUBLIMATION = 2.501e6, 2.834e6
"""J/kg."""
SEA_LEVEL_PRESSURE = 101325.0
OVER_WATER, OVER_ICE = (17.62, 243.12), (22.46, 272.62)
"""The coefficients of Magnus's formula."""
CALM = 1.0
"""m/s. Gusts mix the air this much even where the mean wind is less."""
MOST_STABLE = 0.2
"""The Richardson number up to which a colder surface still draws more heat from the air."""
SNOW_EMISSIVITY, SNOW_ROUGHNESS = 0.98, 0.001
LIMIT = 150.0
"""°C either way. Beyond it, where only a wild iterate goes, the balance is a straight line."""


class Texture(NamedTuple):
    """Of a surface without snow. `roughness` is in m, and its resistance to evaporation in s/m."""

    albedo: float
    emissivity: float
    roughness: float
    surface_resistance: float


TEXTURES = {
    "tundra": Texture(0.18, 0.98, 0.01, 100.0),
    "gravel": Texture(0.2, 0.92, 0.005, 2000.0),
    "asphalt": Texture(0.12, 0.93, 0.001, math.inf),
    "water": Texture(0.08, 0.98, 0.0002, 0.0),
}
"""Typical values, not measurements."""

WEATHER = [(name, float) for name in ("air", "shortwave", "longwave", "wind", "vapour", "pressure")]
"""The fields that `expose` reads of the weather. The last two are in Pa."""
SITE = [(name, float) for name in (*Texture._fields[1:], "wind_height", "air_height")]
"""Those that it reads of the place."""
EXPOSURE = record_type(
    [
        ("air", float),
        ("vapour", float),
        ("shortwave", float),  # Absorbed, as is the longwave.
        ("longwave", float),
        ("emission", float),  # W/(m² K⁴)
        ("neutral", float),  # m/s: the air's conductance when it is neither stable nor unstable.
        ("richardson", float),  # For each kelvin that the surface is colder than the air.
        ("convection", float),
        ("heat", float),  # J/(m³ K) of air
        ("moisture", float),  # J/(m³ Pa) of latent heat
        ("surface_resistance", float),
        ("cover", float),
    ]
)
"""All of the balance that does not depend on the temperature of the surface."""


@portable
def saturation(temperature: Any, over: tuple[float, float] = OVER_WATER) -> Any:
    """The vapour pressure (Pa) of saturated air."""
    return 611.2 * np.exp(over[0] * temperature / (over[1] + temperature))


def dew_point(vapour: Any) -> Any:
    """The temperature at which this vapour pressure (Pa) saturates the air over water."""
    exponent = np.log(vapour / 611.2)
    return OVER_WATER[1] * exponent / (OVER_WATER[0] - exponent)


def pressure_at(elevation: float) -> float:
    """Pa, at so many metres above the sea."""
    return SEA_LEVEL_PRESSURE * math.exp(-elevation / 8200)


def black_body(temperature: Any) -> Any:
    """What it radiates."""
    return STEFAN_BOLTZMANN * np.square(np.square(temperature - ABSOLUTE_ZERO))


def sky_longwave(air: Any, vapour: Any, pressure: Any, cloud: Any) -> Any:
    """An estimate for a sky whose share `cloud` is overcast.

    The clear sky is that of Dilley and O'Brien (1998). Polar inversions keep it above the
    emissivity of König-Langlo and Augstein (1994), which is here thinned with the air.
    """
    kelvin, overcast = air - ABSOLUTE_ZERO, black_body(air)
    clear = 59.38 + 113.7 * (kelvin / 273.16) ** 6 + 96.96 * np.sqrt(4.65 * vapour / (25 * kelvin))
    clear = np.maximum(clear, 0.765 * pressure / SEA_LEVEL_PRESSURE * overcast)
    return cloud * overcast + (1 - cloud) * clear


@compiled
def expose(to: Record, weather: Record, site: Record, albedo: float, cover: float) -> None:
    """Fill an `EXPOSURE`, for ground whose share `cover` is hidden by snow."""
    kelvin, wind = weather.air - ABSOLUTE_ZERO, max(weather.wind, CALM)
    emissivity = site.emissivity + cover * (SNOW_EMISSIVITY - site.emissivity)
    to.air, to.vapour, to.cover = weather.air, weather.vapour, cover
    to.shortwave, to.longwave = (1 - albedo) * weather.shortwave, emissivity * weather.longwave
    to.emission, to.surface_resistance = emissivity * STEFAN_BOLTZMANN, site.surface_resistance

    roughness = site.roughness * (SNOW_ROUGHNESS / site.roughness) ** cover
    for_wind = KARMAN / math.log(site.wind_height / roughness)
    for_heat = KARMAN / math.log(site.air_height / (0.1 * roughness))
    to.neutral = for_wind * for_heat * wind
    to.richardson = GRAVITY * site.wind_height**2 / (site.air_height * kelvin * wind**2)
    to.convection = 75 * for_wind**2 * math.sqrt(site.wind_height / roughness)

    density = weather.pressure / (AIR_GAS_CONSTANT * kelvin)
    latent = EVAPORATION + cover * (SUBLIMATION - EVAPORATION)
    to.heat, to.moisture = density * AIR_HEAT_CAPACITY, density * latent * 0.622 / weather.pressure


@compiled
def stability(richardson: float, convection: float) -> tuple[float, float]:
    """The factor on the air's conductance, and its derivative by the Richardson number."""
    if richardson < 0:
        damping = 1 / (1 + convection * math.sqrt(-richardson))
        return 1 - 15 * richardson * damping, -7.5 * damping * (1 + damping)
    capped = min(richardson, MOST_STABLE)
    root = math.sqrt(1 + 5 * capped)
    factor = 1 / (1 + 15 * capped * root)
    return factor, -15 * factor**2 * (root + 2.5 * capped / root) * (richardson < MOST_STABLE)


@compiled
def fluxes(to: Record, skin: float) -> tuple[float, float, float, float]:
    """At the `skin` temperature: the net longwave gained, and the sensible and latent heat lost.

    The last is how fast the whole gain falls as the skin warms (W/(m² K)). In very stable air it
    could rise instead, so it is never given as less than radiation alone makes it.
    """
    kelvin, excess = skin - ABSOLUTE_ZERO, skin - to.air
    radiative = 4 * to.emission * kelvin**3
    factor, by_richardson = stability(-to.richardson * excess, to.convection)
    air, air_slope = to.neutral * factor, -to.neutral * by_richardson * to.richardson

    over = OVER_ICE if skin < 0 else OVER_WATER
    saturated = saturation(skin, over)
    deficit, rise = saturated - to.vapour, saturated * over[0] * over[1] / (over[1] + skin) ** 2
    # Snow and dew meet no resistance. Ground that can never dry takes no dew.
    resisted = deficit > 0 or to.surface_resistance == math.inf
    passed = 1 / (1 + to.surface_resistance * air) if resisted else 1.0
    moist = air * (to.cover + (1 - to.cover) * passed)
    moist_slope = air_slope * (to.cover + (1 - to.cover) * passed**2)

    turbulent = to.heat * (air + air_slope * excess)
    turbulent += to.moisture * (moist * rise + moist_slope * deficit)
    longwave = to.longwave - radiative * kelvin / 4
    sensible, latent = to.heat * air * excess, to.moisture * moist * deficit
    return longwave, sensible, latent, radiative + max(turbulent, 0.0)


@compiled
def gain(to: Record, skin: float) -> tuple[float, float]:
    """What the skin has to pass downwards, and how fast that falls as it warms."""
    longwave, sensible, latent, slope = fluxes(to, skin)
    return to.shortwave + longwave - sensible - latent, slope


@compiled
def tangent(
    to: Record, sink: float, guess: float, below: float, resistance: float, warmest: float
) -> tuple[float, float]:
    """The balance as a temperature behind a resistance, exact where the skin comes to rest.

    The skin stores no heat. It loses `sink`, and conducts through `resistance` (m² K/W) to the
    temperature `below`. If it would pass `warmest`, the tangent is taken there.
    """
    low, high = -LIMIT, min(warmest, LIMIT)
    skin = min(max(guess, low), high)
    for iteration in range(80):
        gained, slope = gain(to, skin)
        outside = skin + (gained - sink) / slope
        newton = skin + (resistance * (gained - sink) + below - skin) / (1 + resistance * slope)
        newton = min(max(newton, low), high)
        if abs(newton - skin) < 1e-6:
            break
        low, high = (skin, high) if newton > skin else (low, skin)
        # The stability function has an inflection, about which Newton's method can circle.
        skin = (low + high) / 2 if iteration > 5 and iteration % 2 else newton
    return outside, 1 / slope
