"""A script's freezing curve as a monotone cubic, which compiled code reads like a measured one."""

import heapq
from collections.abc import Callable
from functools import cache

import numpy as np

from pf_fem.physics.knots import MOST_KNOTS
from pf_fem.support.errors import InputError
from pf_fem.support.typing import Floats

NEAREST, COLDEST = 1e-10, 300.0
"""K: the range of undercooling that is tabulated. Beyond it the curve is constant."""
CLOSE = 1e-11
"""A piece that misses the curve by less is not split."""
ROUGH = 1e-4
"""A table that misses it by more is refused."""


def tabulate(function: Callable[[float], float]) -> dict[str, list[float]]:
    """The `knots` (K), and there the `values` of S, its `slopes` by d and the `areas` under it."""
    share = cache(lambda d: _evaluate(function, d))
    _require_falling(np.geomspace(NEAREST, COLDEST, 5000), share)
    if share(NEAREST) < 0.99:
        raise InputError(
            f"gives {share(NEAREST):.4g} just below the freezing point, but must start from 1. "
            "It takes the undercooling in K, which is positive, and gives a share of the water."
        )

    @cache
    def slope(d: float) -> float:
        return min((share(d * (1 + 1e-6)) - share(d * (1 - 1e-6))) / (2e-6 * d), 0.0)

    def piece(low: float, high: float) -> tuple[float, float, float]:
        """How far the cubic misses the curve, negated so that the worst comes first."""
        width, fall = high - low, share(high) - share(low)
        start, end = (max(slope(d) * width, 3 * fall) for d in (low, high))
        t = np.array([0.2, 0.5, 0.8])
        cubic = share(low) + t * t * (3 - 2 * t) * fall + t * (1 - t) * ((1 - t) * start - t * end)
        miss = np.abs(cubic - [share(d) for d in low + t * width]).max()
        # A jump cannot be followed, and a steep ramp stands for it.
        return -miss if width > 1e-7 * high else 0.0, low, high

    edges = np.geomspace(NEAREST, COLDEST, 26).tolist()
    pieces = sorted(map(piece, edges, edges[1:]))
    while len(pieces) < MOST_KNOTS - 1 and pieces[0][0] < -CLOSE:
        _, low, high = heapq.heappop(pieces)
        for half in (low, (low + high) / 2), ((low + high) / 2, high):
            heapq.heappush(pieces, piece(*half))
    if (miss := -pieces[0][0]) > ROUGH:
        raise InputError(
            f"is too rough to follow: {MOST_KNOTS} points miss it by {miss:.2g} near "
            f"d = {pieces[0][1]:.4g} K. Smooth it."
        )

    knots = np.array([0.0, *sorted(low for _, low, _ in pieces), COLDEST])
    _require_falling(knots[1:], share)
    values = np.array([1.0, *map(share, knots[1:])])
    slopes = np.array([(values[1] - 1) / knots[1], *map(slope, knots[1:])])
    return {name: list(column) for name, column in monotone_cubic(knots, values, slopes).items()}


def monotone_cubic(knots: Floats, values: Floats, slopes: Floats) -> dict[str, Floats]:
    """The columns of a table that never rises. S is 1 before its first knot."""
    values, widths = np.minimum.accumulate(values), np.diff(knots)
    # No steeper than three times either chord, a cubic is monotone (Fritsch and Carlson).
    chords = np.pad(np.diff(values) / widths, 1, "edge")
    slopes = np.maximum(slopes, 3 * np.maximum(chords[:-1], chords[1:]))
    pieces = widths * (values[:-1] + values[1:]) / 2 - widths**2 * np.diff(slopes) / 12
    areas = np.append(knots[0], pieces).cumsum()
    return {"knots": knots, "values": values, "slopes": slopes, "areas": areas}


def _evaluate(function: Callable[[float], float], d: float) -> float:
    try:
        # A NumPy number overflows to infinity, where Python's own would raise.
        with np.errstate(all="ignore"):
            value = float(function(np.float64(d)))
    except OverflowError:
        # As math.exp does in the denominator of a curve that has long since reached zero.
        if d > 1e-3 and _evaluate(function, d / 2) < 1e-100:
            return 0.0
        raise InputError(f"overflows at d = {d:.4g} K. Use NumPy's exp, not math's.") from None
    except (ArithmeticError, TypeError, ValueError) as error:
        raise InputError(f"fails at d = {d:.4g} K: {error}. It must give one number.") from error
    if not -1e-12 <= value <= 1 + 1e-12:
        raise InputError(f"gives {value:.6g} at d = {d:.4g} K, but a share lies between 0 and 1.")
    return min(max(value, 0.0), 1.0)


def _require_falling(points: Floats, share: Callable[[float], float]) -> None:
    values = np.array([share(d) for d in points])
    if (rise := values - np.minimum.accumulate(values)).max() > 1e-12:
        to = int(rise.argmax())
        start = int(values[:to].argmin())
        raise InputError(
            f"is not monotone: it rises from {values[start]:.6g} at d = {points[start]:.4g} K to "
            f"{values[to]:.6g} at d = {points[to]:.4g} K. Colder ground cannot hold more liquid."
        )
