"""Water and air as carriers of heat, and how ice blocks water."""

import math

from pf_fem.support.compiled import compiled
from pf_fem.support.typing import Floats, Indices

WATER_CAPACITY = 4.182e6
"""J/(m³ K)."""
AIR_CAPACITY = 1.292 * 1005
"""J/(m³ K), of dry air at 0 °C and sea level, as are the next two."""
AIR_MOBILITY = 9.81 / 1.33e-5
"""1/(m s): gravity over the kinematic viscosity. It turns a permeability into a conductivity."""
AIR_EXPANSION = 1 / 273.15
"""1/K."""
IMPEDANCE = 50.0
LEAST_SHARE = 1e-6
"""Of its hydraulic conductivity, ground keeps this much however hard it is frozen."""


@compiled
def block(thawed: Floats, decades: Floats, material: Indices, χ: Floats, K: Floats) -> None:
    """Each cell's hydraulic conductivity K, which falls by so many `decades` as χ goes to 0."""
    for i, m in enumerate(material):
        lost = math.log(10) * decades[m] * (1 - χ[i])
        share = 1.0 if lost <= 0 else LEAST_SHARE
        if 0 < lost < -math.log(LEAST_SHARE):
            share = math.exp(-lost)
        K[i] = thawed[m] * share
