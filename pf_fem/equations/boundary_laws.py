"""What each kind of boundary gives, reduced to the one form of `heat.outflow`."""

from collections.abc import Collection, Mapping

import numpy as np

from pf_fem.equations.pipes import pipe_law
from pf_fem.physics import surface
from pf_fem.physics.surface import Spread

TYPICAL_FILM, TYPICAL_SNOW_CONDUCTIVITY = 0.05, 0.2
"""m² K/W and W/(m K): what a steady start takes for an energy balance, and for a snowpack."""


def boundary_law(given: Mapping[str, Spread]) -> tuple[Spread, Spread, Spread]:
    """The outside temperature, the resistance to it, and the given heat flux."""
    if "temperature" in given:
        return given["temperature"], 0.0, 0.0
    if "heat_flux" in given:
        return 0.0, np.inf, given["heat_flux"]
    if law := pipe_law(given):
        return law
    if "air_temperature" not in given:
        return 0.0, np.inf, 0.0
    temperature, resistance = air_law(given)
    if "snow.depth" in given:
        k = given.get("snow.conductivity", TYPICAL_SNOW_CONDUCTIVITY)
        resistance = surface.snow_resistance(given["snow.depth"], k) + resistance
    return temperature, resistance, 0.0


def air_law(given: Mapping[str, Spread]) -> tuple[Spread, Spread]:
    """The temperature that the air sets, and the resistance from it to the snow or bare ground."""
    temperature = given["air_temperature"]
    if "n_factors.freezing" in given:
        factors = given["n_factors.freezing"], given["n_factors.thawing"]
        temperature = surface.scale_by_n_factors(temperature, given["thawing_air"], *factors)
    if "transfer_coefficient" in given:
        return temperature, surface.film_resistance(given["transfer_coefficient"])
    return temperature, TYPICAL_FILM if "energy_balance.shortwave" in given else 0.0


def is_a_stand_in(keys: Collection[str]) -> bool:
    """Whether `Surfaces` replaces the `boundary_law` of a boundary with these keys in each step."""
    marks = "energy_balance.shortwave", "snow.density", "snow.precipitation", "snow.snowfall"
    return any(key in keys for key in marks)
