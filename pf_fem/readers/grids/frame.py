"""The cells of a grid: how many there are, and along which axes they lie."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
import xarray as xr

from pf_fem.readers.records.netcdf import places
from pf_fem.support.errors import InputError
from pf_fem.support.typing import Floats

type Window = dict[Hashable, slice]
type Kind = Literal["degrees", "projected", "rotated", "unknown"]


@dataclass(frozen=True, eq=False)
class Frame:
    """Rows and columns, or a plain list of places. Cells are numbered row by row."""

    sizes: dict[Hashable, int]
    """By the file's name for each dimension: that of y, then that of x."""
    axes: dict[Hashable, xr.Variable]
    """The coordinate along each dimension that has one."""
    kind: Kind
    """What the axes measure."""
    mapping: dict
    """The attributes of the grid mapping."""

    @classmethod
    def of(cls, dataset: xr.Dataset, name: str, times: tuple[Hashable, ...]) -> Self:
        """The frame of the variable of this `name`, whose time runs along `times`."""
        dataset = dataset.isel(dict.fromkeys(times, 0))
        variable = dataset[name]
        mapping = places.mapping_of(dataset, variable)
        degrees = places.stated_degrees(dataset, variable)
        projected = places.projected_axes(dataset, variable)
        kind: Kind = "unknown"
        if degrees and _span_a_plane(degrees):
            pair, kind = degrees, "degrees"
        elif projected and _span_a_plane(projected):
            pair, system = projected, places.system_of(mapping)
            if places.is_rotated(mapping):
                kind = "rotated"
            elif system or mapping or "standard_name" in projected[0].attrs:
                kind = "degrees" if system and system.is_geographic else "projected"
        else:
            along = [key for key, size in variable.sizes.items() if size > 1 and key != "expver"]
            along = list(dict.fromkeys(degrees[0].dims + degrees[1].dims)) if degrees else along
            if not along:
                raise InputError(f"{name!r} lies at one place only, so it makes no map.")
            axes = {key: dataset[key].variable.load() for key in along[-2:] if key in dataset}
            return cls({key: variable.sizes[key] for key in along[-2:]}, axes, kind, mapping)
        axes = {axis.dims[0]: axis.variable.load() for axis in pair}
        return cls({key: axis.size for key, axis in axes.items()}, axes, kind, mapping)

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns. A list of places is one row."""
        *rows, columns = self.sizes.values()
        return math.prod(rows), columns

    @property
    def count(self) -> int:
        """Of cells."""
        return math.prod(self.shape)

    def runs(self, most: int) -> Iterator[range]:
        """All cells in turn, at `most` so many at a time: whole rows, or parts of one."""
        width = self.shape[1]
        band = max(most // width, 1) * width
        for first in range(0, self.count, band):
            end = min(first + band, self.count)
            yield from (range(at, min(at + most, end)) for at in range(first, end, most))

    def windows(self, cells: range) -> Iterator[Window]:
        """The rectangles, three at most, that hold these `cells` in their order."""
        first, width = cells.start, self.shape[1]
        while first < cells.stop:
            (row, column), left = divmod(first, width), cells.stop - first
            across = min(width - column, left)
            rows = left // width if across == width else 1
            spans = slice(row, row + rows), slice(column, column + across)
            yield dict(zip(self.sizes, spans[-len(self.sizes) :], strict=True))
            first += rows * across

    def plan(self, cells: range) -> Floats | None:
        """The x and y of the `cells` on the axes, as (cells, 2); None without two of numbers."""
        if [axis.dtype.kind in "iuf" for axis in self.axes.values()] != [True, True]:
            return None
        y, x = (axis.to_numpy().astype(float) for axis in self.axes.values())
        rows, columns = np.divmod(np.arange(cells.start, cells.stop), self.shape[1])
        return np.column_stack((x[columns], y[rows]))

    def describe(self) -> str:
        """Its size and its extent, for a message."""
        size = " by ".join(f"{size:,}" for size in self.sizes.values())
        ends = (
            f", {key} from {axis.to_numpy()[0]:.8g} to {axis.to_numpy()[-1]:.8g}"
            for key, axis in self.axes.items()
            if axis.dtype.kind in "iuf"
        )
        return f"{size} cells{''.join(ends)}"


def _span_a_plane(pair: places.Pair) -> bool:
    return pair[0].ndim == pair[1].ndim == 1 and pair[0].dims != pair[1].dims
