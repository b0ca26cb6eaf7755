"""From an elevation grid of any format to a surface: the window, the rim, the units, the size."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pf_fem.readers.meshes.quality import place
from pf_fem.readers.terrain.projection import Projection, metres_in, to_metres
from pf_fem.readers.terrain.surface import HIGHEST, LOWEST, Request, Surface, resample
from pf_fem.support.errors import InputError
from pf_fem.support.typing import Floats, Mask

type Window = tuple[slice, slice]
"""Columns, then rows."""


@dataclass(frozen=True)
class Grid:
    """A file's values, in its own units."""

    shape: tuple[int, int]
    """Columns, then rows."""
    transform: Floats
    """(2, 3): takes (column + `centre`, row + `centre`, 1) to the x and y of a value."""
    read: Callable[[Window], Floats]
    """The values by column and row, with NaN where there is none."""
    projection: Projection
    centre: float = 0.0
    last_row_first: bool = False
    """Whether rows are counted from the end of the file."""

    def plan(self, columns: Floats, rows: Floats) -> Floats:
        """The x and y of each of `columns` in each of `rows`, along a last axis."""
        by_column, by_row, origin = self.transform.T
        across = origin + (columns[:, None, None] + self.centre) * by_column
        return across + (rows[:, None] + self.centre) * by_row


def surface_of(grid: Grid, request: Request) -> Surface:
    """The values stay where they are on the ground: only a `cell_size` interpolates them."""
    notes, doubts = list[str](), list[str]()
    window = _window(grid, request)
    request.check_reading(tuple(span.stop - span.start for span in window))
    heights = grid.read(window) * _elevation_unit(grid.projection, request, notes, doubts)
    columns, rows = (np.arange(span.start, span.stop, dtype=float) for span in window)

    missing = ~((heights > LOWEST) & (heights < HIGHEST))
    if missing.any():
        kept = _inside_rim(missing)
        if missing[kept].any():
            _refuse_holes(grid, columns[kept[0]], rows[kept[1]], missing[kept])
        columns, rows, heights = columns[kept[0]], rows[kept[1]], heights[kept]
        notes.append(
            f"A rim without data was cropped, leaving {len(columns)} by {len(rows)} points."
        )
        if lost := np.count_nonzero(~missing) - heights.size:
            doubts.append(
                f"the rim without data is ragged, so {lost:,} points with data were cropped with "
                "it. Choose the part that you want with `window`."
            )
    if not request.cell_size or min(heights.shape) < 2:
        request.check_mesh(heights.shape)
    if grid.projection.unit is None:
        _refuse_likely_degrees(grid.plan(columns[[0, 1, -1]], rows[[0, -1]]), heights)
    if request.cell_size:
        ends = (np.linspace(axis[0], axis[-1], 3) for axis in (columns, rows))
        outline = to_metres(grid.plan(*ends), grid.projection, [])
        lengths = np.linalg.norm(
            [outline[2, 1] - outline[0, 1], outline[1, 2] - outline[1, 0]], 2, 1
        )
        across, along = counts = tuple(map(request.count_across, lengths))
        request.check_mesh(counts)
        heights = resample(resample(heights, columns, across).T, rows, along).T
        columns, rows = resample(columns, columns, across), resample(rows, rows, along)
        sizes = " by ".join(f"{size:.4g}" for size in lengths / (np.array(counts) - 1))
        notes.append(f"The ground was resampled to cells of {sizes} m.")
    plan = to_metres(grid.plan(columns, rows), grid.projection, notes)
    return Surface(_along_x_then_y(np.dstack((plan, heights))), notes, doubts)


def _window(grid: Grid, request: Request) -> Window:
    """The columns and rows whose values lie in the window; on a turned grid, around it."""
    last = np.array(grid.shape) - 1
    if not (request.x or request.y):
        return slice(0, grid.shape[0]), slice(0, grid.shape[1])
    corners = grid.plan(np.array([0, last[0]]), np.array([0, last[1]])).reshape(-1, 2)
    extent = np.column_stack((corners.min(axis=0), corners.max(axis=0)))
    wanted = [(x, y) for x in request.x or extent[0] for y in request.y or extent[1]]
    index = np.linalg.solve(grid.transform[:, :2], (wanted - corners[0]).T)
    low = np.maximum(np.ceil(index.min(axis=1) - 1e-6), 0)
    high = np.minimum(np.floor(index.max(axis=1) + 1e-6), last)
    if not (high > low).all():
        raise InputError(
            "the window holds fewer than two of the grid's points each way. Give it in the file's "
            f"own coordinates, which run from {place(extent[:, 0])} to {place(extent[:, 1])}"
        )
    return slice(int(low[0]), int(high[0]) + 1), slice(int(low[1]), int(high[1]) + 1)


def _elevation_unit(
    projection: Projection, request: Request, notes: list[str], doubts: list[str]
) -> float:
    """Metres in a unit of the values."""
    name = request.elevation_unit or projection.elevation_unit
    if name is None or name.lower() in ("unknown", "unspecified", "none"):
        if not projection.in_feet:
            return 1.0
        doubts.append(
            "the file gives x and y in feet and no unit for its elevations, which were taken as "
            'feet too. Say which they are with elevation_unit = "ft" or "m".'
        )
        name = "ft"
    if (metres := metres_in(name)) is None:
        raise InputError(
            f"the file gives its values in {name!r}, which is no length that pf-fem knows. If they "
            'are elevations, give their unit, as in elevation_unit = "m"'
        )
    if metres != 1:
        notes.append(f"The elevations were converted from {name} to metres.")
    return metres


def _inside_rim(missing: Mask) -> Window:
    """Without the empty outer rows and columns, and without a ragged rim that goes all round."""
    if missing.all():
        raise InputError(
            f"no value is an elevation between {LOWEST:g} and {HIGHEST:g} m; check the `window`, "
            "or give the `elevation_unit`"
        )
    columns, rows = (np.flatnonzero(~missing.all(axis=axis)) for axis in (1, 0))
    box = slice(columns[0], columns[-1] + 1), slice(rows[0], rows[-1] + 1)
    if not (missing[box].any() and missing[[0, 0, -1, -1], [0, -1, 0, -1]].all()):
        return box
    from scipy.ndimage import binary_fill_holes

    # Peel off the side that has the greatest share of rim, until none has any or little is left.
    rim, ends = ~binary_fill_holes(~missing), [box[0].start, box[0].stop, box[1].start, box[1].stop]
    while (part := rim[ends[0] : ends[1], ends[2] : ends[3]]).size > missing[box].size / 4:
        shares = [side.mean() for side in (part[0], part[-1], part[:, 0], part[:, -1])]
        if not max(shares):
            return slice(*ends[:2]), slice(*ends[2:])
        side = int(np.argmax(shares))
        ends[side] += -1 if side % 2 else 1
    return box


def _refuse_holes(grid: Grid, columns: Floats, rows: Floats, missing: Mask) -> None:
    if grid.last_row_first:
        rows, missing = rows[::-1], missing[:, ::-1]
    j, i = np.unravel_index(missing.T.argmax(), missing.T.shape)
    row = grid.shape[1] - rows[j] if grid.last_row_first else rows[j] + 1
    raise InputError(
        f"the grid has no usable elevation at {missing.sum():,} of its {missing.size:,} points, "
        f"first in row {row:.0f}, column {columns[i] + 1:.0f}, at "
        f"{place(grid.plan(columns[[i]], rows[[j]])[0, 0])}; fill the holes (as `gdal_fillnodata` "
        "does), or give a `window` that avoids them"
    )


def _refuse_likely_degrees(plan: Floats, heights: Floats) -> None:
    """Coordinates that fit on the globe, with tiny cells far from the origin, or all cliffs."""
    if (np.abs(plan) > (360, 90)).any():
        return
    step = np.linalg.norm(plan[1, 0] - plan[0, 0])
    slope = max(np.abs(np.diff(heights, axis=axis)).mean() for axis in (0, 1)) / step
    if (step < 0.01 and abs(plan[..., 1].min()) > 5) or (step <= 0.5 and slope > 5):
        raise InputError(
            f"the grid seems to be in degrees, with a cell size of {step:.6g} at "
            f"{place(plan[0, 0])}, but does not say so; put its .prj file beside it"
        )


def _along_x_then_y(points: Floats) -> Floats:
    """The lattice, turned so that x rises most with its first index and y with its second."""
    first, second = (np.take(points, 1, axis)[0] - points[0, 0] for axis in (0, 1))
    if abs(first[0] * second[1]) < abs(first[1] * second[0]):
        points, first, second = points.swapaxes(0, 1), second, first
    return points[:: 1 if first[0] > 0 else -1, :: 1 if second[1] > 0 else -1]
