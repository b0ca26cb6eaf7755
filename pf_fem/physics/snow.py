"""A snowpack: layers that stretch with its depth, store heat, and are never warmer than 0 °C.

Compaction and the ageing of the albedo follow the Factorial Snow Model (Essery 2015). Masses are in
kg/m², densities in kg/m³, temperatures in °C and steps in seconds.
"""

import math
from typing import Any

import numpy as np

from pf_fem.support.compiled import compiled, record_type
from pf_fem.support.typing import Floats, Record
from pf_fem.support.units import HOUR

FUSION, HEAT_CAPACITY, ICE_DENSITY = 3.34e5, 2100.0, 917.0
"""J/kg, J/(kg K) and kg/m³."""
THINNEST = 0.005
"""m. Under less snow than this the ground counts as bare."""
FRESH_DENSITY, FRESH_ALBEDO, WET_ALBEDO, OLD_ALBEDO = 100.0, 0.8, 0.6, 0.5

SHARES = np.array([0.04, 0.12, 0.2, 0.23, 0.22, 0.16, 0.03])
"""Of the depth, from the top down: thin where the daily wave is, and where the ground melts it."""
GAPS = np.convolve(SHARES, [0.5, 0.5])
"""The shares between the top, the layers' centres and the ground."""
LAYERS = SHARES.size

PACK = record_type(
    [
        ("mass", float),
        ("density", float),
        ("albedo", float),
        ("depth", float),  # m; 0 where the ground counts as bare.
        ("skin", float),  # The temperatures at its top and at its base.
        ("ground", float),
        ("temperature", float, LAYERS),
    ]
)

CONDUCTIVITY_LAWS = ("calonne", "sturm", "yen")


@compiled
def conductivity(law: int, density: float) -> float:
    """W/(m K) by Calonne et al. (2011), Sturm et al. (1997) or Yen (1981), in that order."""
    if law == 0:
        return 0.024 - 1.23e-4 * density + 2.5e-6 * density**2
    if law == 2:
        return 2.22 * (density / 1000) ** 1.88
    if density < 156:
        return 0.023 + 2.34e-4 * density
    return 0.138 - 1.01e-3 * density + 3.233e-6 * density**2


@compiled
def cover(depth: float) -> float:
    """The share of the ground that so many metres of snow hide."""
    return math.tanh(depth / 0.1)


def mildness(air: Any) -> Any:
    """The share of precipitation that is rain, and of lying snow that is wet: all from 2 °C."""
    return np.clip(air / 2, 0.0, 1.0)


@compiled
def compacted(density: float, melting: bool, step: float) -> float:
    """The density after a step."""
    settled = 500.0 if melting else 300.0
    return max(density, settled + (density - settled) * math.exp(-step / (200 * HOUR)))


@compiled
def aged(albedo: float, snowfall: float, melting: bool, step: float) -> float:
    """The albedo after a step. It decays, and `snowfall` (kg/(m² s)) renews it."""
    decay, renewal = 1 / ((100 if melting else 1000) * HOUR), snowfall / 10
    limit = (decay * OLD_ALBEDO + renewal * FRESH_ALBEDO) / (decay + renewal)
    return limit + (albedo - limit) * math.exp(-(decay + renewal) * step)


@compiled
def heat_content(pack: Record) -> float:
    """J/m² more than the same snow would have at 0 °C."""
    mean = 0.0
    for i in range(LAYERS):
        mean += SHARES[i] * pack.temperature[i]
    return HEAT_CAPACITY * pack.mass * mean if pack.depth else 0.0


@compiled
def refreeze(pack: Record, water: float) -> float:
    """Let `water` at 0 °C seep down and warm each layer as far as it can. Returns what froze."""
    left = FUSION * water
    for i in range(LAYERS):
        capacity = HEAT_CAPACITY * pack.mass * SHARES[i]
        warming = min(left / capacity, -pack.temperature[i])
        pack.temperature[i] += warming
        left -= capacity * warming
    return water - left / FUSION


@compiled
def between(one: float, to_one: float, other: float, to_other: float) -> float:
    """The temperature of a point that is joined to two others by these resistances."""
    return other + (one - other) * to_other / max(to_one + to_other, 1e-300)


@compiled
def _with_layer(
    temperature: float, resistance: float, old: float, storage: float
) -> tuple[float, float]:
    """Over an implicit step, a layer acts as a conductance `storage` to its `old` temperature."""
    kept = 1 / (1 + storage * resistance)
    return old + kept * (temperature - old), kept * resistance


@compiled
def seen_from_above(
    pack: Record,
    whole: float,
    storage: float,
    ground: float,
    to_ground: float,
    melting: bool,
    beneath: Floats,
) -> tuple[float, float]:
    """The pack and the `ground`, as one temperature behind one resistance from the skin.

    `whole` is the pack's resistance (m² K/W), and `storage` its heat capacity over the step. If
    it is `melting` from below, its lowest layer is at 0 °C. `beneath` gets the same pair for each
    layer's centre, which is half of a tridiagonal solve.
    """
    temperature, resistance = ground, to_ground
    for i in range(LAYERS - 1, -1, -1):
        resistance += GAPS[i + 1] * whole
        temperature, resistance = _with_layer(
            temperature, resistance, pack.temperature[i], SHARES[i] * storage
        )
        if melting and i == LAYERS - 1:
            temperature = resistance = 0.0
        beneath[0, i], beneath[1, i] = temperature, resistance
    return temperature, resistance + GAPS[0] * whole


@compiled
def seen_from_below(
    pack: Record, whole: float, storage: float, outside: float, to_outside: float
) -> tuple[float, float]:
    """The pack and what is `outside` it, as one temperature behind a resistance from the ground."""
    temperature, resistance = outside, to_outside
    for i in range(LAYERS):
        resistance += GAPS[i] * whole
        temperature, resistance = _with_layer(
            temperature, resistance, pack.temperature[i], SHARES[i] * storage
        )
    return temperature, resistance + GAPS[LAYERS] * whole


@compiled
def conduct(pack: Record, whole: float, beneath: Floats) -> None:
    """Give the layers their new temperatures, from the skin down: the other half of the solve."""
    above = pack.skin
    for i in range(LAYERS):
        above = between(above, GAPS[i] * whole, beneath[0, i], beneath[1, i])
        pack.temperature[i] = above
