"""Points and segments in the plane. A point is the complex number x + iy."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from pf_fem.support.typing import Floats

type Points = NDArray[np.complex128]


def as_points(pairs: Any) -> Points:
    """From rows of x and y."""
    return np.array(pairs, float).reshape(-1, 2).view(complex)[:, 0]


def as_pairs(points: Points) -> Floats:
    """To rows of x and y."""
    return np.stack((points.real, points.imag), axis=-1)


def describe(point: complex) -> str:
    """A place, for a message."""
    return f"({round(point.real, 4) + 0:.10g}, {round(point.imag, 4) + 0:.10g})"


class Segments(NamedTuple):
    """Straight pieces, each from its `start` to its `end`."""

    start: Points
    end: Points

    @classmethod
    def along(cls, paths: Sequence[Points]) -> Self:
        """The pieces of the `paths`, save those of no length."""
        none = np.zeros(0, complex)
        start = np.concatenate([none, *(path[:-1] for path in paths)])
        end = np.concatenate([none, *(path[1:] for path in paths)])
        return cls(start[start != end], end[start != end])

    def pick(self, chosen: Any) -> "Segments":
        """Some of them."""
        return Segments(self.start[chosen], self.end[chosen])

    def nearest(self, points: Any) -> Points:
        """(..., segments): the point of each segment that is nearest to each of the `points`."""
        span = self.end - self.start
        share = ((np.asarray(points)[..., None] - self.start) * span.conj()).real
        share /= np.abs(span) ** 2 + 1e-300
        return self.start + np.minimum(np.maximum(share, 0), 1) * span

    def distance(self, points: Any) -> Floats:
        """(..., segments), in metres."""
        return np.abs(self.nearest(points) - np.asarray(points)[..., None])

    def heights(self, x: Any) -> Floats:
        """(..., segments): where the vertical at each `x` meets each segment, or NaN."""
        span, x = self.end - self.start, np.asarray(x)[..., None]
        with np.errstate(divide="ignore", invalid="ignore"):
            share = (x - self.start.real) / span.real
            return np.where((share >= 0) & (share <= 1), (self.start + share * span).imag, np.nan)

    def as_lines(self) -> Any:
        """For shapely."""
        import shapely

        return shapely.MultiLineString(list(as_pairs(np.column_stack(self))))


def divide(start: complex, end: complex, size: Callable[[Points], Floats]) -> Points:
    """Points from `start` to `end`, both included, that lie about `size` (m) apart."""
    length, shares = abs(end - start), np.array([0.0, 1.0])
    sizes = size(start + shares * (end - start))
    while (long := np.flatnonzero(4 * length * np.diff(shares) > sizes[1:] + sizes[:-1])).size:
        middle = (shares[long] + shares[long + 1]) / 2
        shares = np.insert(shares, long + 1, middle)
        sizes = np.insert(sizes, long + 1, size(start + middle * (end - start)))
    cells = np.append(0, np.cumsum(2 * length * np.diff(shares) / (sizes[1:] + sizes[:-1])))
    # Round numbers in a drawing make halves common, and round-off must not decide those.
    count = max(int(cells[-1] + 0.613), 1)
    points = start + np.interp(np.linspace(0, cells[-1], count + 1), cells, shares) * (end - start)
    points[-1] = end
    return points
