"""A variable of a NetCDF file at all its cells, read a run of them at a time."""

import itertools
import math
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager

import numpy as np
import xarray as xr

from pf_fem.readers.grids.frame import Frame, Window
from pf_fem.readers.records.keys import RasterFile, RecordFile
from pf_fem.readers.records.netcdf.dataset import opened, valid_values
from pf_fem.readers.records.netcdf.places import coordinates, thinned
from pf_fem.readers.records.netcdf.point import Form, selected, values_along
from pf_fem.readers.records.record import blaming
from pf_fem.support.errors import InputError
from pf_fem.support.typing import Floats

SAME_PLACE = 0.1
"""Two places are one if they lie within this share of a cell of each other."""


class Field:
    """The `columns` of a series, which have a `form` in time, or one of a raster, which has not.

    The file is open only within a call.
    """

    def __init__(self, source: RecordFile | RasterFile, *columns: str | int | None) -> None:
        self.source = source
        self.columns = [column if isinstance(column, str) else "" for column in columns]
        self._flips: dict[Hashable, slice] = {}
        with self._open() as (dataset, names):
            self.form = Form(dataset, names, source) if isinstance(source, RecordFile) else None
            self._times = self.form.dimensions if self.form else ()
            self.frame = Frame.of(dataset, names[0], self._times)
        self.values(range(1))  # Refuses a variable that also varies by depth, or by member.

    @contextmanager
    def _open(self) -> Iterator[tuple[xr.Dataset, list[str]]]:
        with blaming(self.source), opened(self.source.file, self.columns) as (dataset, names):
            yield selected(dataset, self.source, []).isel(self._flips), names

    def _each(self, cells: range, read: Callable[[xr.Dataset, str], Floats]) -> Floats:
        """What `read` gives for each variable, along a last axis."""
        with self._open() as (dataset, names):
            parts = [
                np.stack([read(dataset.isel(window), name) for name in names], axis=-1)
                for window in self.frame.windows(cells)
            ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def values(self, cells: range) -> Floats:
        """(cells, samples · variables), with NaN where there is none."""
        along, samples = (*self.frame.sizes, *self._times), self.form.samples if self.form else 1
        return self._each(
            cells, lambda part, name: values_along(part[name], along).reshape(-1, samples)
        ).reshape(len(cells), -1)

    def window(self, window: Window) -> Floats:
        """Of a raster: the values by row and column."""
        with self._open() as (dataset, names):
            values = values_along(dataset[names[0]].isel(window), tuple(window))
        return values.reshape(values.shape[:2])

    def some_values(self, cells: range) -> Floats:
        """The same at some dozen times, which is enough to tell land from sea."""

        def read(part: xr.Dataset, name: str) -> Floats:
            some = valid_values(thinned(part[name], along := tuple(self.frame.sizes)))
            array = some.transpose(*along, ...).to_numpy()
            return array.reshape(math.prod(array.shape[: len(along)]), -1)

        return self._each(cells, read).reshape(len(cells), -1)

    def degrees(self, cells: range) -> Floats | None:
        """The longitude and latitude of the `cells`, as (cells, 2), if the file tells."""

        def read(part: xr.Dataset, name: str) -> Floats:
            part = part.isel(dict.fromkeys(self._times, 0))
            sizes = {key: part.sizes[key] for key in self.frame.sizes}
            found = [
                degrees.variable.set_dims(sizes).to_numpy().ravel()
                for degrees in coordinates(part, part[name])[::-1]
            ]
            return np.column_stack(found).astype(float) if found else np.zeros((0, 2))

        found = self._each(cells, read)[..., 0]
        return found if found.size else None

    def align(self, other: "Field") -> bool:
        """Whether it has the cells of the `other`. If so, it is read in their order from now on."""
        if self.frame.shape != other.frame.shape:
            return False
        own = self.frame
        for steps in itertools.product((1, -1), repeat=len(own.sizes)):
            self._flips = {
                key: slice(None, None, step) for key, step in zip(own.sizes, steps, strict=True)
            }
            axes = {key: axis[self._flips[key]] for key, axis in own.axes.items()}
            self.frame = Frame(own.sizes, axes, own.kind, own.mapping)
            if self._lies_on(other):
                return True
        self._flips, self.frame = {}, own
        return False

    def _lies_on(self, other: "Field") -> bool:
        """Judged by the first, the middle and the last row."""
        rows, width = self.frame.shape
        chosen = [range(row * width, (row + 1) * width) for row in sorted({0, rows // 2, rows - 1})]
        for locate in (_on_the_globe, lambda field, cells: field.frame.plan(cells)):
            found = [[locate(field, cells) for cells in chosen] for field in (self, other)]
            if found[0][0] is not None and found[1][0] is not None:
                mine, theirs = np.array(found)
                steps = [np.linalg.norm(np.diff(theirs, axis=axis), axis=2) for axis in (1, 0)]
                steps = [step for step in steps if step.size and np.nanmax(step) > 0]
                cell = np.nanmedian(steps[0]) if steps else 1e-3
                return not (np.linalg.norm(mine - theirs, axis=2) > SAME_PLACE * cell).any()
        return True  # A file without coordinates can only be taken at its word.

    def mismatch(self, other: "Field", mend: str) -> InputError:
        """The refusal of a grid that is not that of the `other`."""
        return InputError(
            f"its grid, of {self.frame.describe()}, is not that of {other.source.file.name}, of "
            f"{other.frame.describe()}. {mend}",
            self.source.file,
        )


def _on_the_globe(field: Field, cells: range) -> Floats | None:
    """Points on the unit sphere, which have no seam at any longitude."""
    if (degrees := field.degrees(cells)) is None:
        return None
    east, north = np.radians(degrees.T)
    return np.column_stack(
        (np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north))
    )
