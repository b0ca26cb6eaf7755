"""Where thawed ground meets frozen ground along a vertical line, to a fraction of a cell.

A cell that is melting stays at its freezing point, so an isotherm rests at its centre until all of
its ice has gone, and then leaps to the next. The liquid fraction χ knows better. `sharpen` extends
χ from either side to the isotherm, and moves the step between the two until the line holds as much
liquid as the cells do: Harten's subcell resolution. Where the mesh resolves the freezing curve
there is no step, and the isotherm stands.

Profiles are linear between the points. A front that does not exist is NaN.
"""

import math
from typing import NamedTuple

import numpy as np

from pf_fem.support.compiled import compiled
from pf_fem.support.typing import Floats, Indices

REACH = 1.5
"""Cells on either side of an isotherm over which a melting cell is felt."""
SMALL_STEP = 0.3
"""A step in χ of less than this fades out of the correction."""
LEAST_COOLING = 0.05
"""K: a curve that is narrower than this is a step on any mesh."""
ICE_FREE = 0.999
"""Ground with a greater χ holds no ice to speak of."""
AT_ZERO = 1e-3
"""K: ice-free ground this close to 0 °C has not begun to freeze."""
WARMTH = np.r_[-np.geomspace(100, 1e-6, 97), 0.0, np.geomspace(1e-2, 100, 13)]
"""K above the freezing point, at which `Ground.curves` are given."""


class Ground(NamedTuple):
    """The ground along one line."""

    depth: Floats
    """Of each point (m)."""
    cell_height: Floats
    """About each point (m)."""
    material: Indices
    """Between each point and the next. It indexes the arrays below."""
    freezing_point: Floats
    latent_span: Floats
    """Latent heat over heat capacity (K); 0 in a dry material."""
    curves: Floats
    """(materials, WARMTH): χ in equilibrium."""


@compiled
def thaw_depth(ground: Ground, u: Floats, χ: Floats) -> float:
    """Where ground above 0 °C ends, from the surface down."""
    if u[0] <= 0:
        return 0.0
    for i in range(1, u.size):
        if u[i] <= 0:
            return zero_crossing(ground, u, χ, i)
    return math.nan


@compiled
def ice_table(ground: Ground, u: Floats, χ: Floats) -> float:
    """The top of the ice: of ground that holds some at its freezing point, or is mostly ice."""
    for i in range(u.size - 1):
        m = ground.material[i]
        warm = min(u[i], u[i + 1]) > ground.freezing_point[m]
        if ground.latent_span[m] > 0 and not (warm and min(χ[i], χ[i + 1]) > 0.5):
            upper, lower = _ends(ground, u, χ, i)
            point = ground.freezing_point[m]
            freezing = max(_entry(u[i], u[i + 1], point), _entry(upper, lower, ICE_FREE))
            share = min(freezing, _entry(upper, lower, 0.5))
            if share <= 1:
                return sharpen(ground, u, χ, _between(ground.depth, i, share), 1.0, False)
    return math.nan


@compiled
def frost_depth(ground: Ground, u: Floats, χ: Floats) -> float:
    """Where frozen ground ends, from the surface down.

    That is at 0 °C, or where ground that lies at 0 °C has no ice yet. In saline ground which is
    colder than that all the way, it is where the ice ends.
    """
    for i in range(u.size):
        if u[i] > 0:
            return zero_crossing(ground, u, χ, i) if i else 0.0
        if u[i] > -AT_ZERO and χ[i] > ICE_FREE:
            return _base_of_ice(ground, u, χ, i) if i else 0.0
    for i in range(u.size):
        if χ[i] > ICE_FREE:
            return _base_of_ice(ground, u, χ, i) if i else math.nan
    return math.nan


@compiled
def _base_of_ice(ground: Ground, u: Floats, χ: Floats, free: int) -> float:
    """Above the first point that is `free` of ice. Traces of it run some cells ahead of a front."""
    depth, start = ground.depth, ground.depth[free]
    for i in range(free - 1, -1, -1):
        if χ[i] < 0.9 and depth[free] - depth[i] < 4 * ground.cell_height[free]:
            start = depth[i]
            break
    return sharpen(ground, u, χ, start, -1.0, False)


@compiled
def zero_crossing(ground: Ground, u: Floats, χ: Floats, i: int) -> float:
    """The 0 °C front between the points i − 1 and i, of which one is above 0 °C."""
    isotherm = _between(ground.depth, i - 1, u[i - 1] / (u[i - 1] - u[i]))
    return sharpen(ground, u, χ, isotherm, 1.0 if u[i] <= 0 else -1.0, True)


@compiled
def sharpen(
    ground: Ground, u: Floats, χ: Floats, isotherm: float, cold: float, at_zero: bool
) -> float:
    """The front near the depth `isotherm`, with the cold below (`cold` = 1) or above (−1).

    If it is the front `at_zero` °C, ice that melts at another temperature does not move it.
    """
    depth = ground.depth
    i, share = _find(depth, isotherm)
    reach = REACH * _between(ground.cell_height, i, share)
    top, bottom = isotherm - reach, isotherm + reach
    (first, above), (last, below) = _find(depth, top), _find(depth, bottom)
    u_top, u_bottom = _between(u, first, above), _between(u, last, below)
    across_a_cell, ahead = abs(u_bottom - u_top) / (2 * REACH), u_bottom if cold > 0 else u_top
    shift, i = 0.0, first
    while i <= last:  # Layer by layer.
        m, begin = ground.material[i], i
        while i <= last and ground.material[i] == m:
            i += 1
        span, point = ground.latent_span[m], ground.freezing_point[m]
        if span == 0:
            continue
        warm = _liquid(ground, u, χ, m, isotherm - cold * reach)
        far = _liquid(ground, u, χ, m, isotherm + cold * reach)
        farther = _liquid(ground, u, χ, m, isotherm + cold * reach * 1.5)
        near = min(max(far + 2 * (far - farther), far), warm)

        start, end = max(depth[begin], top), min(depth[i], bottom)
        split, edge = min(max(isotherm, start), end), end if cold > 0 else start
        frozen, inner, outer = abs(edge - split), abs(split - isotherm), abs(edge - isotherm)
        tail = near + (inner + outer) / (2 * reach) * (far - near)
        # A resting front has all of the bend ahead of it, and a quick one squeezes it out.
        tail += _bend(ground.curves[m], point - ahead, inner / reach, outer / reach) / 2
        surplus = _held(ground, u, χ, begin, i, start, end)
        surplus -= (end - start - frozen) * warm + frozen * tail

        weight = span / (span + across_a_cell)  # Only latent heat holds an isotherm back.
        if at_zero and point != 0:
            weight *= max(1 - abs(point) / across_a_cell, 0.0)
        shift += weight * surplus * (warm - near) / max(warm - near, SMALL_STEP) ** 2
    if math.isnan(shift):  # χ is not known.
        return isotherm
    return min(max(isotherm + cold * shift, top, depth[0]), bottom, depth[-1])


@compiled
def _held(
    ground: Ground, u: Floats, χ: Floats, first: int, last: int, top: float, bottom: float
) -> float:
    """∫χ from `top` to `bottom` (m), which lie in one layer between the points given."""
    depth, total = ground.depth, 0.0
    for i in range(first, last):
        upper, lower = χ[i], χ[i + 1]
        if i == first or i == last - 1:
            upper, lower = _ends(ground, u, χ, i)
        start, end = max(depth[i], top), min(depth[i + 1], bottom)
        middle = ((start + end) / 2 - depth[i]) / (depth[i + 1] - depth[i])
        total += (end - start) * (upper + middle * (lower - upper))
    return total


@compiled
def _bend(curve: Floats, cooling: float, inner: float, outer: float) -> float:
    """How far χ lies above its straight extension, if u falls evenly by `cooling` (K) in a reach.

    It is the mean from the share `inner` of that reach to `outer`, by the midpoint rule.
    """
    cooling = max(cooling, LEAST_COOLING)
    far = _on_curve(curve, -cooling)
    near = min(3 * far - 2 * _on_curve(curve, -1.5 * cooling), 1.0)
    mean = 0.0
    for third in range(3):
        mean += _on_curve(curve, -cooling * (inner + (outer - inner) * (third + 0.5) / 3)) / 3
    return mean - (near + (inner + outer) / 2 * (far - near))


@compiled
def _liquid(ground: Ground, u: Floats, χ: Floats, m: int, depth: float) -> float:
    """χ at a depth, as if all of the line were of the material `m`."""
    i, share = _find(ground.depth, depth)
    upper = χ[i] if _inside(ground, i, m) else _equilibrium(ground, m, u[i])
    lower = χ[i + 1] if _inside(ground, i + 1, m) else _equilibrium(ground, m, u[i + 1])
    return upper + share * (lower - upper)


@compiled
def _ends(ground: Ground, u: Floats, χ: Floats, i: int) -> tuple[float, float]:
    """χ at the two ends of interval `i`. A point on an interface may hold the other material's."""
    m = ground.material[i]
    upper, lower = _inside(ground, i, m), _inside(ground, i + 1, m)
    if upper or lower:
        return χ[i if upper else i + 1], χ[i + 1 if lower else i]
    return _equilibrium(ground, m, u[i]), _equilibrium(ground, m, u[i + 1])


@compiled
def _inside(ground: Ground, point: int, m: int) -> bool:
    material = ground.material
    return 0 < point < material.size and material[point - 1] == m and material[point] == m


@compiled
def _equilibrium(ground: Ground, m: int, u: float) -> float:
    return _on_curve(ground.curves[m], u - ground.freezing_point[m])


@compiled
def _on_curve(curve: Floats, warmth: float) -> float:
    i, share = _find(WARMTH, warmth)
    return _between(curve, i, share)


@compiled
def _entry(upper: float, lower: float, level: float) -> float:
    """The share of an interval after which a value is down to `level`; inf if it never is."""
    if upper <= level:
        return 0.0
    return (upper - level) / (upper - lower) if lower <= level else math.inf


@compiled
def _find(knots: Floats, x: float) -> tuple[int, float]:
    """The interval that holds `x`, or is nearest, and the share of it that lies before."""
    low, high = 0, knots.size - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if knots[middle] <= x else (low, middle)
    return low, min(max((x - knots[low]) / (knots[high] - knots[low]), 0.0), 1.0)


@compiled
def _between(values: Floats, i: int, share: float) -> float:
    return values[i] + share * (values[i + 1] - values[i])
