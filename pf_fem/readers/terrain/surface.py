"""A ground surface in metres, and what a case may choose about reading it."""

import math
from dataclasses import dataclass, field

import numpy as np

from pf_fem.support.errors import InputError
from pf_fem.support.typing import Floats

LOWEST, HIGHEST = -998.0, 9000.0
"""No ground lies outside these elevations (m), but markers for missing data do."""

POINTS_PER_CELL = 10
"""So many points of a file can be read in the memory that one cell of a mesh takes."""

type Span = tuple[float, float]


@dataclass(frozen=True)
class Surface:
    """A row or a lattice of points, indexed along x, then along y."""

    points: Floats
    """The last axis holds the coordinates (m), of which the last is the elevation."""
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Request:
    """The part of a file that is wanted, and the room that there is for the mesh under it."""

    layers: int
    largest: int
    """The most cells that fit in memory."""
    x: Span | None = None
    y: Span | None = None
    """The window, in the file's own coordinates."""
    cell_size: float | None = None
    elevation_unit: str | None = None

    def check_reading(self, counts: tuple[int, ...]) -> None:
        """Refuse to read more points than fit in memory."""
        if math.prod(counts) > (most := POINTS_PER_CELL * self.largest):
            raise InputError(
                f"{_by(counts)} points are over the limit of {most:,} that can be read at once; "
                "give a smaller `window`, or crop the file"
            )

    def check_mesh(self, counts: tuple[int, ...]) -> None:
        """Refuse a surface that has no area, or too many cells under it."""
        if min(counts) < 2:
            raise InputError(
                f"the terrain needs at least two points each way, but has {_by(counts)}"
            )
        if (cells := self.layers * math.prod(count - 1 for count in counts)) > self.largest:
            raise InputError(
                f"{_by(counts)} points with {self.layers:,} layers make {cells:,} cells, over the "
                f"limit of {self.largest:,}; give a smaller `window`, a larger `cell_size`, or "
                "fewer layers"
            )

    def count_across(self, length: float) -> int:
        """How many even points come nearest to `cell_size` over `length` (m)."""
        assert self.cell_size
        return max(round(min(length / self.cell_size, 1e18)), 1) + 1


def resample(values: Floats, known: Floats, count: int) -> Floats:
    """Values at `count` even places over the span of the `known` places, along the first axis.

    Each is a mean over its share of the span, so that coarsening does not alias the roughness. The
    share is centred on its place, even at the ends, so that a slope stays exactly as it is.
    """
    places, step = np.linspace(known[0], known[-1], count, retstep=True)
    ratio = (len(known) - 1) / (count - 1)
    reach = np.full(count, step * max(1 - 1 / ratio, 0) / 2)
    reach[[0, -1]] = 0
    shifts = np.linspace(-1, 1, math.ceil(ratio))
    total = np.zeros((count, *values.shape[1:]))
    for shift in shifts:
        index = np.interp(places + shift * reach, known, np.arange(len(known)))
        below = np.minimum(index.astype(int), len(known) - 2)
        weight = (index - below).reshape(-1, *[1] * (values.ndim - 1))
        total += values[below] + weight * (values[below + 1] - values[below])
    return total / len(shifts)


def _by(counts: tuple[int, ...]) -> str:
    return " by ".join(f"{count:,}" for count in counts)
