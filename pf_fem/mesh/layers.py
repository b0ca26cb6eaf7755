"""Where the cell faces of a layered column lie."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pf_fem.support.errors import InputError

SAME_DEPTH = 1e-12
"""Depths closer than this share of the whole depth differ only by round-off."""


def layer_count(depth: float, *, top_cell: float, growth: float) -> float:
    """How many cells fill `depth` (m), if the first is `top_cell` (m) and each grows by `growth`.

    It is infinite if the cells shrink so fast that they never get there.
    """
    if growth == 1:
        return depth / top_cell
    stretch = depth / top_cell * (growth - 1)
    return math.log1p(stretch) / math.log(growth) if stretch > -1 else math.inf


def layer_faces(
    depth: float,
    interfaces: Sequence[float],
    *,
    cells: int | None = None,
    top_cell: float | None = None,
    growth: float = 1.0,
) -> NDArray[np.float64]:
    """Depths (m) of the cell faces from 0 to `depth`, with a face at each interface between.

    Give either the number of `cells`, which are then as even as the interfaces allow, or the
    `top_cell` (m) and the `growth` from each cell to the next.
    """
    bounds = _layer_bounds(depth, interfaces)
    if cells is not None and top_cell is None:
        return _even_faces(bounds, cells)
    if top_cell is not None and cells is None:
        return _graded_faces(bounds, top_cell, growth)
    raise InputError("give either `cells`, or `top_cell` and `growth`")


def _layer_bounds(depth: float, interfaces: Sequence[float]) -> NDArray[np.float64]:
    bounds = [0.0]
    for interface in sorted(interfaces):
        if min(interface - bounds[-1], depth - interface) > SAME_DEPTH * depth:
            bounds.append(interface)
    return np.array([*bounds, depth], dtype=float)


def _even_faces(bounds: NDArray[np.float64], cells: int) -> NDArray[np.float64]:
    depth, thickness = bounds[-1], np.diff(bounds)
    if cells < len(thickness):
        raise InputError(
            f"{cells} cells cannot hold {len(thickness)} layers; give at least one cell a layer"
        )
    even = np.linspace(0, depth, cells + 1)
    nearest = np.rint(bounds / depth * cells).astype(int)
    if np.abs(even[nearest] - bounds).max() <= SAME_DEPTH * depth / 2:
        return even

    counts = np.maximum(np.floor(thickness / depth * cells), 1).astype(int)
    while counts.sum() < cells:  # Refine the coarsest layer.
        counts[np.argmax(thickness / counts)] += 1
    while counts.sum() > cells:  # Thin layers took more than their share: coarsen the finest.
        with np.errstate(divide="ignore"):
            counts[np.argmin(thickness / (counts - 1))] -= 1
    return _subdivide(bounds, counts)


def _graded_faces(
    bounds: NDArray[np.float64], top_cell: float, growth: float
) -> NDArray[np.float64]:
    position = np.array([layer_count(bound, top_cell=top_cell, growth=growth) for bound in bounds])
    if not np.isfinite(position[-1]):
        raise InputError(
            f"cells that start at {top_cell:g} m and change by a factor of {growth:g} never reach "
            f"{bounds[-1]:g} m; raise `growth` or `top_cell`"
        )
    # Rounding the count of each layer spreads the misfit over the layer, so no sliver is left.
    counts = np.maximum(np.rint(np.diff(position)), 1).astype(int)
    faces = _subdivide(position, counts)
    if growth == 1:
        faces *= top_cell
    else:
        faces = top_cell * np.expm1(faces * math.log(growth)) / (growth - 1)
    faces[np.r_[0, np.cumsum(counts)]] = bounds
    return faces


def _subdivide(bounds: NDArray[np.float64], counts: NDArray[np.int64]) -> NDArray[np.float64]:
    """Cut the span between each pair of `bounds` into equal parts."""
    return np.interp(np.arange(counts.sum() + 1), np.r_[0, np.cumsum(counts)], bounds)
