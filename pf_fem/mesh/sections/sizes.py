"""How large the cells of a section are, from place to place."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pf_fem.mesh.sections.plane import Points, Segments
from pf_fem.support.typing import Floats, Mask

FLAT = 0.8
"""Cells are flat if they are thinner than this share of their width."""


@dataclass(frozen=True)
class Sizes:
    """Cells are `thin` (m) on each of the `sources`, and grow with the distance from it.

    They stay `wide` (m) until they are as thick as that, so they are flat under level ground.
    """

    sources: Segments
    thin: Floats
    wide: Floats
    growth: Floats
    """Metres of size for each metre of distance."""
    largest: float

    def thickness(self, points: Points) -> Floats:
        """The height of cells (m)."""
        return self._least(points, 0.0)

    def width(self, points: Points) -> Floats:
        """Their size across (m)."""
        return self._least(points, self.wide)

    def _least(self, points: Points, floor: Any) -> Floats:
        if points.size * self.thin.size > 1e6 and points.size > 1:
            return np.concatenate([self._least(half, floor) for half in np.array_split(points, 2)])
        sizes = np.maximum(self.thin + self.growth * self.sources.distance(points), floor)
        return sizes.min(axis=-1, initial=self.largest)

    def including(self, sources: Segments, growth: float, thin: Any, wide: Any = 0.0) -> "Sizes":
        """These sizes, or less near some more `sources`."""
        both = Segments(*map(np.append, self.sources, sources))
        columns = zip((self.thin, self.wide, self.growth), (thin, wide, growth), strict=True)
        thin, wide, rate = (
            np.append(a, np.broadcast_to(b, len(sources.start))) for a, b in columns
        )
        return Sizes(both, thin, wide, rate, self.largest)


class Columns(NamedTuple):
    """Vertical lines at `x`, on which the nodes of flat cells stand `spacing` (m) apart."""

    x: Floats
    spacing: Floats
    sizes: Sizes

    def hold(self, points: Points) -> Mask:
        """Where the columns make the cells: not deep down, nor where cells must be narrower."""
        if not self.x.size:
            return np.zeros(points.shape, bool)
        spacing = np.interp(points.real, self.x, self.spacing, left=0, right=0)
        flat = self.sizes.thickness(points) < FLAT * spacing
        return flat & (self.sizes.width(points) > 0.6 * spacing)
