"""Functions given by a table: its check, its search, and the cubic between its knots."""

import numpy as np

from pf_fem.support.compiled import compiled
from pf_fem.support.errors import InputError
from pf_fem.support.typing import Floats

MOST_KNOTS = 400


def require_ordered(abscissae: tuple[float, ...], values: tuple[float, ...], key: str) -> None:
    """Refuse a table unless it has a value for each point, and its points run one way."""
    if len(abscissae) != len(values):
        raise InputError(f"has {len(abscissae)} entries but value has {len(values)}.", key=key)
    steps = np.diff(abscissae)
    if (wrong := np.flatnonzero(steps * np.sign(steps[:1]) <= 0)).size:
        first, second = abscissae[wrong[0] : wrong[0] + 2]
        raise InputError(f"is not monotone: {second:g} follows {first:g}. Sort it.", key=key)


@compiled
def interval(knots: Floats, count: int, x: float) -> int:
    """The piece of the first `count` knots that holds `x`, or the nearest piece."""
    low, high = 0, count - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if knots[middle] <= x else (low, middle)
    return low


@compiled
def hermite(knots: Floats, values: Floats, slopes: Floats, i: int, x: float) -> tuple[float, float]:
    """The value and slope at `x` of the cubic on piece `i`."""
    width, h = knots[i + 1] - knots[i], x - knots[i]
    chord = (values[i + 1] - values[i]) / width
    square = (3 * chord - 2 * slopes[i] - slopes[i + 1]) / width
    cube = (slopes[i] + slopes[i + 1] - 2 * chord) / (width * width)
    value = values[i] + h * (slopes[i] + h * (square + h * cube))
    return value, slopes[i] + h * (2 * square + 3 * h * cube)
