"""The field's diagnostics, as plain functions of ground temperature.

`depth` is in metres and increases. `temperature` is in °C, with one row a time and one column a
depth, and is taken as linear between depths. A quantity that does not exist is NaN. Functions of a
year take that year's rows, or just its coldest and warmest profiles.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from pf_fem.support.errors import InputError
from pf_fem.support.typing import Floats
from pf_fem.support.units import DAY

__all__ = [
    "active_layer_thickness",
    "frost_depth",
    "mean_annual_ground_temperature",
    "permafrost_base",
    "permafrost_table",
    "talik_thickness",
    "thaw_depth",
    "zero_amplitude_depth",
    "zero_curtain_days",
]

ZERO_AMPLITUDE = 0.1
"""K: the yearly range under which the seasons count as gone."""
ZERO_CURTAIN = 0.5
"""K on either side of 0 °C."""


def thaw_depth(depth: ArrayLike, temperature: ArrayLike) -> float:
    """The greatest depth to which ground above 0 °C reaches down from the surface.

    It is 0 if the surface stays frozen, and NaN if the thaw passes the last depth.
    """
    z, _, warmest = _envelope(depth, temperature)
    return _first(z, warmest <= 0, warmest)


def frost_depth(depth: ArrayLike, temperature: ArrayLike) -> float:
    """The greatest depth to which ground at or below 0 °C reaches down from the surface."""
    z, coldest, _ = _envelope(depth, temperature)
    return _first(z, coldest > 0, coldest)


def permafrost_table(depth: ArrayLike, temperature: ArrayLike) -> float:
    """The top of the ground that stays at or below 0 °C throughout: give two years or more."""
    return thaw_depth(depth, temperature)


def permafrost_base(depth: ArrayLike, temperature: ArrayLike) -> float:
    """The bottom of the deepest ground that stays at or below 0 °C; NaN if below the last depth."""
    z, _, warmest = _envelope(depth, temperature)
    return math.nan if warmest[-1] <= 0 else _first(z[::-1], warmest[::-1] <= 0, warmest[::-1])


def active_layer_thickness(depth: ArrayLike, temperature: ArrayLike) -> float:
    """How deep the ground above permafrost both thaws and freezes over a year.

    Over a talik that is the depth of winter frost. Without permafrost it is NaN.
    """
    table = permafrost_table(depth, temperature)
    return table if math.isnan(table) else float(np.fmin(table, frost_depth(depth, temperature)))


def talik_thickness(depth: ArrayLike, temperature: ArrayLike) -> float:
    """The thickness of ground that stays above 0 °C all year, over permafrost or within it."""
    z, coldest, warmest = _envelope(depth, temperature)
    if not (frozen := np.flatnonzero(warmest <= 0)).size:
        return math.nan
    above, coldest = z[: frozen[-1] + 1], coldest[: frozen[-1] + 1]
    warm, size = coldest.clip(0), np.abs(coldest)
    share = (warm[1:] + warm[:-1]) / np.maximum(size[1:] + size[:-1], 1e-300)
    return float(share @ np.diff(above))


def zero_amplitude_depth(depth: ArrayLike, temperature: ArrayLike) -> float:
    """The least depth at which the year's range of temperature falls to 0.1 K."""
    z, coldest, warmest = _envelope(depth, temperature)
    excess = warmest - coldest - ZERO_AMPLITUDE
    return _first(z, excess <= 0, excess)


def mean_annual_ground_temperature(
    time: ArrayLike, depth: ArrayLike, temperature: ArrayLike, at: float | None = None
) -> float:
    """The mean over `time` (s) at the depth `at`, by default that of zero amplitude."""
    z, _, _ = _envelope(depth, temperature)
    t = np.asarray(time, dtype=float)
    mean = np.trapezoid(np.asarray(temperature, dtype=float), t, axis=0) / (t[-1] - t[0])
    at = zero_amplitude_depth(z, temperature) if at is None else at
    return float(np.interp(at, z, mean, left=math.nan, right=math.nan))


def zero_curtain_days(time: ArrayLike, temperature: ArrayLike) -> Floats:
    """For each depth, the days spent within 0.5 K of 0 °C. A row stands for the step it ends."""
    near_zero = np.abs(np.asarray(temperature, dtype=float)[1:]) <= ZERO_CURTAIN
    return np.diff(np.asarray(time, dtype=float)) @ near_zero / DAY


def _envelope(depth: ArrayLike, temperature: ArrayLike) -> tuple[Floats, Floats, Floats]:
    z, rows = np.asarray(depth, dtype=float), np.atleast_2d(np.asarray(temperature, dtype=float))
    if z.ndim != 1 or rows.shape[1:] != z.shape or not (np.diff(z) > 0).all():
        raise InputError("depth must increase, and temperature must have a column for each depth.")
    if not np.isfinite(rows).all():
        raise InputError("temperature has gaps. Fill them, or leave out those times or depths.")
    return z, rows.min(axis=0), rows.max(axis=0)


def _first(z: Floats, reached: ArrayLike, level: Floats) -> float:
    """Where `reached` first holds, placed at the zero of `level`."""
    i = int(np.argmax(reached))
    if not np.any(reached):
        return math.nan
    if i == 0:
        return float(z[0])
    return float(z[i - 1] + (z[i] - z[i - 1]) * level[i - 1] / (level[i - 1] - level[i]))
