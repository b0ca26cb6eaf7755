"""Where water or air flows within a plane, from a flux that is constant in each cell."""

from typing import Any

import numpy as np
import pyvista as pv
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pf_fem.support.typing import Floats

FLUIDS = {"darcy_flux": ("water", "#0b6e4f"), "air_flux": ("air", "#6a3d9a")}
"""By its array in a snapshot: what flows, and the colour of its lines."""
SLOWEST = 1e-3
"""The share of the fastest flow below which none is drawn: frozen ground still seeps a little."""
STILL = 1e-14
"""m/s. Anything slower is round-off."""
_SAMPLES = 240, 120


def flowing(grid: pv.DataSet) -> list[str]:
    """Those of `FLUIDS` that move in a snapshot."""
    return [name for name in FLUIDS if name in grid.cell_data and (abs(grid[name]) > STILL).any()]


def _sampled(grid: Any, name: str, origin: Floats, plane: Floats, limits: Floats) -> list[Any]:
    """Regular coordinates along the two directions of a `plane`, and the flux along each."""
    # Only where it flows, since rock fill may be a small part of the mesh.
    wet = grid.extract_cells((abs(grid[name]) > STILL).any(axis=1))
    spread = (wet.points - origin) @ plane.T
    limits = np.column_stack((spread.min(axis=0), spread.max(axis=0))).clip(*limits.T[..., None])
    a, b = (np.linspace(low, high, n) for (low, high), n in zip(limits, _SAMPLES, strict=True))
    points = origin + np.stack(np.meshgrid(a, b), -1).reshape(-1, 2) @ plane
    cells = grid.find_containing_cell(points)
    flux = np.where(cells[:, None] >= 0, np.nan_to_num(grid[name][cells]) @ plane.T, 0.0)
    speed = np.hypot(*flux.T)
    flux[(speed <= max(SLOWEST * speed.max(), STILL)) | (np.diff(limits) <= 0).any()] = np.nan
    return [a, b, *np.ma.masked_invalid(flux.T.reshape(2, b.size, a.size))]


def _density(width: float, height: float) -> tuple[float, float]:
    """For flow in a box of these shares of the picture: a thin layer takes fewer lines."""
    return min(0.3 + width, 1.0), min(0.2 + 0.6 * height, 0.7)


def draw(axes: Axes, grid: pv.DataSet, origin: Floats, plane: Floats, limits: Floats) -> None:
    """On `axes`, whose point (a, b) is `origin` + (a, b) @ `plane`. Wider lines flow faster."""
    for name in flowing(grid):
        a, b, u, v = _sampled(grid, name, origin, plane, limits)
        if (speed := np.ma.hypot(u, v)).count():
            width = 0.3 + 1.2 * np.sqrt(speed / speed.max()).filled(0)
            density = _density(np.ptp(a) / np.ptp(limits[0]), np.ptp(b) / np.ptp(limits[1]))
            axes.streamplot(a, b, u, v, density, width, FLUIDS[name][1], arrowsize=0.8, zorder=1.5)


def traced(grid: pv.DataSet, name: str, origin: Floats, normal: Floats) -> pv.PolyData:
    """The streamlines in a plane through a 3D `grid`, as lines with an arrowhead on each."""
    across = np.cross([0, 0, 1], normal) if abs(normal[2]) < 0.99 else np.cross([0, 1, 0], normal)
    plane = np.array([across, np.cross(normal, across)]) / np.linalg.norm(across)
    limits = np.array([[-np.inf, np.inf]] * 2)
    a, b, u, v = _sampled(grid, name, origin - 1e-6 * grid.length * normal, plane, limits)
    if not u.count():
        return pv.PolyData()
    density = _density(np.ptp(a) / grid.length, np.ptp(b) / grid.length)
    paths = Figure().subplots().streamplot(a, b, u, v, density).lines.get_segments()
    paths = [
        path[np.diff(path, axis=0, prepend=np.nan).any(axis=1)] for path in map(np.array, paths)
    ]
    pieces = [np.stack((path[:-1], path[1:]), axis=1) for path in paths]
    for path in (path for path in paths if len(path) > 2):
        before, tip = path[len(path) // 2 - 1 :][:2]
        back = 0.008 * grid.length * (before - tip) / np.hypot(*before - tip)
        barbs = tip + back + np.outer((-0.5, 0.5), back[::-1] * (1, -1))
        pieces.append(np.array([(tip, barb) for barb in barbs]))
    return pv.line_segments_from_points(origin + np.concatenate(pieces).reshape(-1, 2) @ plane)
