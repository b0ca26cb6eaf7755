"""Surface laws. Each reduces to a temperature behind a thermal resistance."""

import numpy as np

from pf_fem.support.typing import Floats

type Spread = float | Floats
"""One number for a whole boundary, or one for each of its facets."""


def scale_by_n_factors(air: Spread, warm: Spread, freezing: Spread, thawing: Spread) -> Spread:
    """The surface temperature (°C) that gives the n-factors' share of the air's degree-days.

    `warm` is the part of the `air` temperature that falls on thawing days.
    """
    return freezing * (air - warm) + thawing * warm


def snow_resistance(depth: Spread, conductivity: Spread) -> Spread:
    """m² K/W of snow `depth` m thick. The snow stores no heat and does not melt."""
    return depth / conductivity


def film_resistance(transfer_coefficient: Spread) -> Spread:
    """m² K/W of a transfer coefficient in W/(m² K); zero transfer insulates."""
    with np.errstate(divide="ignore"):
        return np.divide(1.0, transfer_coefficient)
