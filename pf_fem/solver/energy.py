"""The energy account of a run."""

from dataclasses import dataclass, field

import numpy as np

from pf_fem.support.compiled import compiled
from pf_fem.support.typing import Floats, Indices


@dataclass
class EnergyAccount:
    """Joules since the start, over the whole mesh."""

    boundaries: list[float] = field(default_factory=list)
    """Into the ground through each named boundary."""
    sources: float = 0.0
    stored: float = 0.0
    """The change of enthalpy, from the temperature and liquid fraction of each cell."""
    exchanged: float = 0.0
    moved: float = 0.0
    materials: float = 0.0
    """With ground that was placed, less with ground that was dug."""

    @property
    def supplied(self) -> float:
        """The net heat from boundaries, sources and materials."""
        return sum(self.boundaries) + self.sources + self.materials

    def totals(self) -> list[float]:
        """Through each boundary, then from sources, then into storage, as `tally` orders them."""
        return [*self.boundaries, self.sources, self.stored]

    def add(self, joules: Floats) -> Floats:
        """Add a row in that order for each step. Returns the totals after each."""
        totals = np.vstack((self.totals(), joules)).cumsum(axis=0)[1:]
        *self.boundaries, self.sources, self.stored = totals[-1].tolist()
        return totals

    def error(self, heat_capacity: float, elsewhere: float = 0.0) -> float:
        """|stored − supplied| over the gross heat exchanged, or moved in a closed body.

        Ground at rest exchanges only round-off, so the divisor is at least what would warm the
        whole `heat_capacity` (J/K) by a microkelvin. `elsewhere` is what other stores lack (J).
        """
        gross = max(self.exchanged or self.moved, 1e-6 * heat_capacity)
        return (abs(self.stored - self.supplied) + elsewhere) / gross


@compiled
def tally(
    inflow: Floats, boundary: Indices, count: int, volume: Floats, source: Floats, rise: Floats
) -> Floats:
    """Watts through each of `count` boundaries, then from sources, then into storage."""
    power = np.zeros(count + 2)
    for f in range(inflow.size):
        if boundary[f] >= 0:
            power[boundary[f]] += inflow[f]
    supplied = stored = 0.0
    for i in range(volume.size):
        supplied += volume[i] * source[i]
        stored += volume[i] * rise[i]
    power[count], power[count + 1] = supplied, stored
    return power
