"""The value of a raster at each cell of a map, such as a soil class or a thickness of peat."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from pf_fem.readers.grids.field import SAME_PLACE, Field
from pf_fem.readers.grids.frame import Frame
from pf_fem.readers.meshes.text import read_bytes
from pf_fem.readers.records.keys import RasterFile
from pf_fem.readers.records.netcdf.places import in_units_of, system_of
from pf_fem.readers.records.record import blaming, is_netcdf
from pf_fem.readers.terrain import is_esri
from pf_fem.readers.terrain.esri import read_esri
from pf_fem.readers.terrain.geotiff import TIFF_MARKS, open_geotiff
from pf_fem.readers.terrain.grid import Grid, Window
from pf_fem.readers.terrain.projection import (
    WGS84,
    Projection,
    from_degrees,
    projection_of,
    to_degrees,
)
from pf_fem.readers.terrain.surface import Request
from pf_fem.support.errors import InputError
from pf_fem.support.typing import Floats, Indices

MOST_PIXELS = 1_000_000
"""Read at once."""
MOST_IN_TEXT = 50_000_000
"""An ESRI ASCII grid is held whole."""
RESAMPLE = "Set resample = true to take the pixel under each cell's centre."


class Raster:
    """A `source`, seen from the cells of the `forcing`."""

    def __init__(self, source: RasterFile, forcing: Field) -> None:
        self._source, self._forcing = source, forcing
        self._aligned: Field | None = None
        self._grid: Grid | None = None
        with blaming(source):
            head = read_bytes(source.file, 4096)
            if is_netcdf(source.file):
                field = Field(source, source.column)
                self._aligned = field if field.align(forcing) else None
                self._grid = None if self._aligned else _as_grid(field, forcing)
            elif source.where:
                raise InputError("only a NetCDF file has coordinates to choose by.", key="where")
            elif is_esri(head) and not head.startswith(TIFF_MARKS):
                self._band(["gray"])
                self._grid = read_esri(source.file, Request(1, MOST_IN_TEXT // 10))
            elif not head.startswith(TIFF_MARKS):
                raise InputError("is no GeoTIFF, ESRI ASCII grid or NetCDF file. Convert it.")
            if not (self._aligned or source.resample):
                self._require_cells_as_pixels()

    @contextmanager
    def _open(self) -> Iterator[Grid]:
        if self._grid:
            yield self._grid
        else:
            with open_geotiff(self._source.file, self._band) as grid:
                yield grid

    def _band(self, bands: list[str]) -> int:
        band, count = self._source.column, len(bands) - (bands[1:] == ["alpha"])
        if band is None and count == 1:
            return 1
        if not isinstance(band, int) or band > count:
            raise InputError(f"should be the number of a band, from 1 to {count}.", key="column")
        return band

    def values(self, cells: range) -> Floats:
        """NaN where the raster has none."""
        if self._aligned:
            values = self._aligned.values(cells)[:, 0]
        else:
            with blaming(self._source), self._open() as grid:
                pixels = self._pixels(grid, cells)
                inside = ((pixels >= -0.5) & (pixels < np.subtract(grid.shape, 0.5))).all(axis=1)
                off = np.abs(pixels - pixels.round()) > SAME_PLACE
                if not self._source.resample and (off.any() or not inside.all()):
                    raise self._mismatch(grid)
                values = np.full(len(cells), np.nan)
                values[inside] = _picked(grid, np.floor(pixels[inside] + 0.5).astype(int))
        with np.errstate(over="ignore"):
            marked = np.isin(values.astype("f4"), np.array(self._source.missing or (), "f4"))
        return np.where(marked | np.isinf(values), np.nan, values)

    def _require_cells_as_pixels(self) -> None:
        """The centres of a coarser grid may all fall on centres too, but not on neighbours."""
        frame = self._forcing.frame
        with self._open() as grid:
            first = self._pixels(grid, range(1))
            for neighbour in {1, frame.shape[1]} & set(range(frame.count)[: frame.shape[1] + 1]):
                step = self._pixels(grid, range(neighbour, neighbour + 1)) - first
                # A grid that goes round the globe may have its seam elsewhere.
                if np.abs(step.round()).sum() not in (1, grid.shape[0] - 1):
                    raise self._mismatch(grid)

    def _pixels(self, grid: Grid, cells: range) -> Floats:
        """The column and row of each cell's centre; whole numbers at the centre of a pixel."""
        plan, projection = self._centres(cells, grid.projection), grid.projection
        if projection.geographic:
            west = _corners(grid, 0.5)[:, 0].min()
            plan[:, 0] = (plan[:, 0] - west) % (360 / (projection.unit or 1)) + west
        return (
            np.linalg.solve(grid.transform[:, :2], (plan - grid.transform[:, 2]).T).T - grid.centre
        )

    def _centres(self, cells: range, target: Projection) -> Floats:
        """In a raster's coordinates. Where either file names no system, they share one."""
        frame = self._forcing.frame
        own, plan, degrees = _projection(frame), frame.plan(cells), None
        if plan is not None and own.parameters and frame.kind in ("degrees", "projected"):
            plan *= _axis_unit(frame)
            degrees = plan if own.geographic else to_degrees(plan, own.parameters)
        degrees = self._forcing.degrees(cells) if degrees is None else degrees
        if degrees is not None and target.geographic:
            return degrees / (target.unit or 1)
        if degrees is not None and target.parameters:
            known = np.isfinite(degrees).all(axis=1)
            degrees[known] = from_degrees(degrees[known], target.parameters)
            return degrees
        if (plan := degrees if plan is None else plan) is None:
            name = self._forcing.source.file.name
            raise InputError(f"cannot be laid over {name}, which has no coordinates. Use NetCDF.")
        return plan

    def _mismatch(self, grid: Grid) -> InputError:
        corners = _corners(grid, 0.0)
        (west, south), (east, north) = corners.min(axis=0), corners.max(axis=0)
        return InputError(
            f"its grid, of {grid.shape[1]:,} by {grid.shape[0]:,} pixels, x from {west:.8g} to "
            f"{east:.8g}, y from {south:.8g} to {north:.8g}, is not that of "
            f"{self._forcing.source.file.name}, of {self._forcing.frame.describe()}. {RESAMPLE}"
        )


def _corners(grid: Grid, margin: float) -> Floats:
    """The x and y of the four outermost centres, moved out by so many pixels."""
    return grid.plan(*(np.array([-margin, size - 1 + margin]) for size in grid.shape)).reshape(4, 2)


def _projection(frame: Frame) -> Projection:
    if frame.kind == "degrees":
        return Projection(1.0, {"proj": "longlat"} | WGS84)
    system = system_of(frame.mapping)
    return projection_of(system) if system else Projection()


def _axis_unit(frame: Frame) -> float:
    system = system_of(frame.mapping) if frame.kind == "projected" else None
    return in_units_of(system, next(iter(frame.axes.values()))) if system else 1.0


def _as_grid(field: Field, forcing: Field) -> Grid:
    """A NetCDF raster that has other cells than the forcing. Its axes must be even."""
    frame = field.frame
    if frame.kind not in ("degrees", "projected") or min(frame.shape) < 2:
        raise field.mismatch(forcing, "Bring it onto that grid.")
    y, x = (axis.to_numpy() * np.float64(_axis_unit(frame)) for axis in frame.axes.values())
    (even_x, dx), (even_y, dy) = (np.linspace(a[0], a[-1], a.size, retstep=True) for a in (x, y))
    if not max(np.abs((x - even_x) / dx).max(), np.abs((y - even_y) / dy).max()) < SAME_PLACE:
        raise field.mismatch(forcing, "Its spacing is uneven, so bring it onto that grid.")

    def read(window: Window) -> Floats:
        return field.window(dict(zip(frame.sizes, window[::-1], strict=True))).T

    return Grid(
        (x.size, y.size), np.array([[dx, 0, x[0]], [0, dy, y[0]]]), read, _projection(frame)
    )


def _picked(grid: Grid, pixels: Indices) -> Floats:
    """The values at these columns and rows, by halves if the box around them is too large."""
    if not len(pixels):
        return np.zeros(0)
    low, high = pixels.min(axis=0), pixels.max(axis=0) + 1
    if np.prod(high - low) > MOST_PIXELS:
        return np.concatenate([_picked(grid, half) for half in np.array_split(pixels, 2)])
    columns, rows = map(slice, low.tolist(), high.tolist())
    return grid.read((columns, rows))[tuple((pixels - low).T)]
