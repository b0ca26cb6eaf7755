"""What each kind of boundary gives, reduced to the one form of `heat.outflow`."""

from collections.abc import Mapping

import numpy as np

from pf_fem.physics import surface
from pf_fem.physics.surface import Spread


def boundary_law(given: Mapping[str, Spread]) -> tuple[Spread, Spread, Spread]:
    """The outside temperature, the resistance to it, and the given heat flux."""
    if "temperature" in given:
        return given["temperature"], 0.0, 0.0
    if "heat_flux" in given:
        return 0.0, np.inf, given["heat_flux"]
    if "thermosyphon.conductance" in given:
        resistance = surface.film_resistance(given["thermosyphon.conductance"])
        return given["thermosyphon.air_temperature"], resistance, 0.0
    if "air_temperature" not in given:
        return 0.0, np.inf, 0.0
    temperature, resistance = given["air_temperature"], 0.0
    if "n_factors.freezing" in given:
        factors = given["n_factors.freezing"], given["n_factors.thawing"]
        temperature = surface.scale_by_n_factors(temperature, given["thawing_air"], *factors)
    if "snow.depth" in given:
        resistance = surface.snow_resistance(given["snow.depth"], given["snow.conductivity"])
    if "transfer_coefficient" in given:
        resistance = resistance + surface.film_resistance(given["transfer_coefficient"])
    return temperature, resistance, 0.0
