"""Ground with excess ice, which melts at 0 °C, drains at once, and does not return.

A share e of a cell was excess ice, and a share m of that has melted. The cell keeps its place in
the mesh, but stands for ground that has only s = 1 − e m of its height. Per m³ of the mesh,

    w = (1 − e) w_soil + e ((1 − m) C_ice u + m L_ice),      k = k_soil^(1 − x) k_ice^x / s,

where x = e (1 − m) / s is the ice's share of what is left. That k is the vertical one; sideways it
is s² times as much. The latent heat that left with the water stays counted in w, so that heat is
conserved with no further term.
"""

import math

from pf_fem.physics.soils import CONDUCTIVITY, HEAT_CAPACITY
from pf_fem.support.compiled import compiled, record_type
from pf_fem.support.typing import Record

EXCESS_ICE = record_type(
    [(name, "f8") for name in ("share", "latent", "capacity", "log_conductivity")]
)
ICE_DENSITY = 0.917
"""Over that of water."""
MELTING_RANGE = 1e-4
"""K below 0 °C, over which the ice melts."""

type Response = tuple[float, float, float, float, float]
"""χ, w (J/m³), dw/du, k (W/(m K)) and dk/du."""


def part_capacity(share: float, frozen: float, thawed: float) -> tuple[float, float]:
    """The heat capacities of the frozen soil and of the ice, which make up `frozen` together.

    Where there is little soil, a small error in `frozen` would make a large one in the soil. So the
    soil is kept to what freezing can make of `thawed`, and the ice takes the rest.
    """
    soil = (frozen - share * HEAT_CAPACITY["ice"]) / (1 - share)
    soil = min(max(soil, min(thawed / 2, frozen)), max(thawed, frozen))
    return soil, (frozen - (1 - share) * soil) / share


def part_conductivity(share: float, frozen: float, thawed: float) -> tuple[float, float]:
    """Likewise their conductivities, which mix geometrically."""
    whole = math.log(frozen)
    soil = (whole - share * math.log(CONDUCTIVITY["ice"])) / (1 - share)
    soil = min(max(soil, math.log(min(thawed, frozen))), math.log(max(4 * thawed, frozen)))
    return math.exp(soil), math.exp((whole - (1 - share) * soil) / share)


@compiled
def melt(u: float, before: float) -> tuple[float, float]:
    """m and dm/du at the temperature `u`, if a share had melted `before`."""
    if u >= 0 or before == 1:
        return 1.0, 0.0
    melted = 1 + u / MELTING_RANGE
    return (melted, 1 / MELTING_RANGE) if melted >= before else (before, 0.0)


@compiled
def with_ice(ice: Record, e: float, before: float, u: float, soil: Response) -> Response:
    """The response of a cell that had a share `e` of excess ice, from that of its `soil`."""
    χ, w, capacity, k, k_slope = soil
    m, m_slope = melt(u, before)
    melting = ice.latent - ice.capacity * u
    w = (1 - e) * w + e * (ice.capacity * u + m * melting)
    capacity = (1 - e) * capacity + e * ((1 - m) * ice.capacity + m_slope * melting)
    stretch = 1 / (1 - e * m)
    if m == 1:
        return χ, w, capacity, k * stretch, k_slope * stretch
    x, contrast = e * (1 - m) * stretch, ice.log_conductivity - math.log(k)
    growth = (1 - x) * k_slope / k + e * m_slope * stretch * (1 - (1 - x) * contrast)
    k *= math.exp(x * contrast) * stretch
    return χ, w, capacity, k, k * growth
