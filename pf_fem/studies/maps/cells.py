"""The case of each cell of a map: its class, its parameters and its own series."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pf_fem.case import toml
from pf_fem.case.case import Case, blame, unused_parameters, values_in, varied, written_at
from pf_fem.case.maps import Map, rasters_in
from pf_fem.case.series import CellSeries, Series, columns_of
from pf_fem.case.site import Site
from pf_fem.readers.grids.field import Field
from pf_fem.readers.grids.rasters import Raster
from pf_fem.readers.records import Quantity
from pf_fem.readers.records.numbers import without_sentinels
from pf_fem.readers.records.record import blaming, is_gridded
from pf_fem.support.errors import InputError, suggest
from pf_fem.support.schema import Table
from pf_fem.support.typing import Floats, Mask

BLOCK_VALUES = 1_000_000
"""Of all series together, so many are held at a time."""
MOST_IN_A_BLOCK = 4096
CLASS, MASK = "class_raster", "mask"
NO_CLASS = 0
"""The one class of a map that has none."""


@dataclass(frozen=True)
class Variant:
    """The case of one class, and each of its gridded series with what it measures."""

    case: Case
    series: list[tuple[str, Series, Quantity]]


class Cells:
    """Reads a block of cells at a time. `forcing` is the series that sets the grid."""

    def __init__(self, case: Case) -> None:
        self.case, self.table = case, case.map or Map()
        unused = [key for key in ("map", "observations", "calibration") if getattr(case, key)]
        base = case.replace(unset=unused)
        listed = {int(number): keys for number, keys in (self.table.classes or {}).items()}
        self.skipped = [number for number, keys in listed.items() if keys.get("skip")]
        self.variants: dict[float, Variant] = {
            number: _variant(base, keys, number if listed else None)
            for number, keys in (listed or {NO_CLASS: {}}).items()
            if number not in self.skipped
        }
        self._require_parameters()
        self._fields = self._open_series()
        self.forcing = next(iter(self._fields.values()))
        self.frame = self.forcing.frame
        self._rasters = {}
        for key, source in rasters_in(self.table):
            with blame(case, f"map.{key}"):
                self._rasters[key] = Raster(source, self.forcing)
        samples = sum(
            one.form.samples * len(one.columns) for one in self._fields.values() if one.form
        )
        self._block_size = int(np.clip(BLOCK_VALUES // samples, 1, MOST_IN_A_BLOCK))
        self._block = range(0)
        self._series: dict[str, Floats] = {}
        self._inputs: dict[str, Floats] = {}
        self._degrees: tuple[range, Floats | None] = range(0), None

    def _require_parameters(self) -> None:
        for name in self.table.parameters or ():
            with blame(self.case, f"map.parameters.{name}"):
                if name not in (known := self.case.parameters or {}):
                    raise InputError(f"is not in the table [parameters]. {suggest(name, known)}")
                if all(name in unused_parameters(one.case) for one in self.variants.values()):
                    raise InputError(f'has no effect. Use it in the case, as in depth = "{name}".')

    def _open_series(self) -> dict[str, Field]:
        fields: dict[str, Field] = {}
        for key, series, _ in (one for variant in self.variants.values() for one in variant.series):
            if _variable(series) not in fields:
                with blame(self.case, key):
                    with blaming(series):
                        is_gridded(series)
                    field = Field(series, *columns_of(series))
                    if (first := next(iter(fields.values()), None)) and not field.align(first):
                        raise field.mismatch(first, "Bring all series onto one grid.")
                fields[_variable(series)] = field
        if not fields:
            with blame(self.case):
                raise InputError(
                    'no series has location = "all", so there is no grid to map. Give that to a '
                    'NetCDF series, as in { file = "era5.nc", column = "t2m", location = "all" }.'
                )
        return fields

    def inputs(self, cells: range) -> dict[str, Floats]:
        """The values of each raster, by its key below `map`."""
        found = {}
        for key, raster in self._rasters.items():
            with blame(self.case, f"map.{key}"):
                found[key] = raster.values(cells)
        return found

    def glance(self, cells: range) -> tuple[dict[str, Floats], Mask]:
        """The `inputs`, and which cells are to run as far as a few times of each series tell."""
        inputs = self.inputs(cells)
        some = {name: field.some_values(cells) for name, field in self._fields.items()}
        return inputs, self._present(inputs, some)

    def _present(self, inputs: dict[str, Floats], series: dict[str, Floats]) -> Mask:
        """A cell of an unknown class counts if it has the forcing that some class needs."""
        forced = {
            number: np.logical_and.reduce(
                [_has_values(series[_variable(one)], one, kind) for _, one, kind in variant.series]
            )
            for number, variant in self.variants.items()
        }
        count = len(next(iter(series.values())))
        classes, present = inputs.get(CLASS, np.full(count, NO_CLASS)), np.zeros(count, bool)
        unknown = ~np.isin(classes, [*self.variants, *self.skipped])
        for number, has_forcing in forced.items():
            present |= has_forcing & ((classes == number) | unknown)
        for values in inputs.values():
            present &= ~np.isnan(values)
        return present & (inputs.get(MASK, 1) != 0)

    def _load(self, cell: int) -> int:
        """Hold the block that has this `cell`, and give its place there."""
        if cell not in self._block:
            first, self._block, self._series = cell - cell % self._block_size, range(0), {}
            block = range(first, min(first + self._block_size, self.frame.count))
            self._inputs = self.inputs(block)
            self._series = {name: field.values(block) for name, field in self._fields.items()}
            self._runs, self._block = self._present(self._inputs, self._series), block
        return cell - self._block.start

    def is_masked(self, cell: int) -> bool:
        """Whether a raster leaves the cell out, or one of its series has no value at all."""
        place = self._load(cell)
        return not self._runs[place]

    def case_of(self, cell: int) -> Case:
        """Ready to run. Valid until another cell is asked for."""
        place = self._load(cell)

        def at_cell(series: Series) -> Series:
            field, values = self._fields[_variable(series)], self._series[_variable(series)][place]
            assert field.form
            return CellSeries.of(series, partial(field.form.table, values, field.columns, series))

        inputs = {key: values[place] for key, values in self._inputs.items()}
        return self._on_site(_with_series(self.case_with(inputs), at_cell), place)

    def _on_site(self, case: Case, place: int) -> Case:
        """An energy balance gets the sun of its own cell, unless the case gives a place."""
        if not any(one.energy_balance for one in case.boundaries.values()):
            return case
        if self._degrees[0] != self._block:
            self._degrees = self._block, self.forcing.degrees(self._block)
        if (degrees := self._degrees[1]) is None or np.isnan(degrees[place]).any():
            return case
        site = case.site or Site()
        found = dict(zip(("longitude", "latitude"), degrees[place].tolist(), strict=True))
        unset = {key: value for key, value in found.items() if getattr(site, key) is None}
        return case.model_copy(update={"site": site.model_copy(update=unset)})

    def case_with(self, inputs: Mapping[str, float]) -> Case:
        """For these values of the rasters. Its series are still those of the whole grid."""
        if (variant := self.variants.get(number := inputs.get(CLASS, NO_CLASS))) is None:
            problem = (
                f"has no class {number:.10g}, which the raster holds. Add [map.classes."
                f"{number:.0f}], with skip = true if its cells are to be left out."
            )
            if number != round(number):
                problem = f"has no class {number:g}: a class raster must hold whole numbers."
            with blame(self.case):
                raise InputError(problem, key="map.classes")
        changes = {key: float(inputs[key]) for key in inputs.keys() - {CLASS, MASK}}
        if not changes:
            return variant.case
        return _on_the_axes_of(variant.case, varied(variant.case, changes))


def _variant(base: Case, keys: dict[str, Any], number: int | None) -> Variant:
    changes = {key: value for key, value in keys.items() if key not in ("name", "skip", "unset")}
    try:
        case = base.replace(unset=keys.get("unset", ()))
        case = _on_the_axes_of(base, varied(case, dict(_dotted(case, changes, []))))
        if getattr(case.mesh, "column", None) is None:
            with blame(case):
                raise InputError("must be a column for a map: give mesh.column.", key="mesh")
    except InputError as error:
        if number is not None:
            error.add_note(f"That is in map.classes.{number}.")
        raise
    series = [
        (f"{table}.{key}", value, quantity.kind)
        for table, key, value, quantity in values_in(case)
        if isinstance(value, Series) and value.location == "all"
    ]
    return Variant(case, series)


def _dotted(case: Case, changes: dict[str, Any], above: list[str]) -> Iterator[tuple[str, Any]]:
    """A table is merged into the case's own, unless it brings a `type` or a `file` of its own."""
    for key, value in changes.items():
        path = [*above, key] if above else toml.split_key(key)
        own: Any = case
        for name in path:
            own = dict(own).get(name) if isinstance(own, Table | dict) else None
        is_table = isinstance(own, Table | dict) and isinstance(
            written_at(case, path), Table | dict | None
        )
        if is_table and isinstance(value, dict) and not value.keys() & {"type", "file"}:
            yield from _dotted(case, value, path)
        else:
            yield toml.join_key(path), value


def _on_the_axes_of(base: Case, case: Case) -> Case:
    """`case`, unless it has other years or other probes than the `base`."""
    for key, read in {
        "time.start": lambda one: one.time.start,
        "time.end": lambda one: one.time.duration,
        "output.year_start": lambda one: one.output.year_start,
        "output.probes": lambda one: list(one.output.probes),
    }.items():
        if read(case) != read(base):
            with blame(base):
                raise InputError("must be the same in all cells of a map.", key=key)
    return case


def _variable(series: Series) -> str:
    """What tells which numbers a series reads, as against what it does to them."""
    return repr((series.file, series.column, series.where, series.time, series.time_unit))


def _has_values(values: Floats, series: Series, quantity: Quantity) -> Mask:
    """For each row. Some files write -9999 over the sea, and do not declare it."""
    marks = [mark for mark in series.missing or () if not isinstance(mark, str)]
    least, most = (extreme.reduce(values, axis=1) for extreme in (np.fmin, np.fmax))
    level = np.where((least == most) & (np.abs(least) < 1e30), least, np.nan)
    marked = np.isin(level.astype("f4"), np.array(marks, "f4"))
    return (least < most) | ~(marked | np.isnan(without_sentinels(level, quantity)))


def _with_series(value: Any, swap: Callable[[Series], Series]) -> Any:
    """A copy of a table in which each gridded series is swapped. Nothing needs checking anew."""
    if isinstance(value, Series):
        return swap(value) if value.location == "all" else value
    if not isinstance(value, Table | dict):
        return value
    parts = dict(value)
    new = {key: one for key in parts if (one := _with_series(parts[key], swap)) is not parts[key]}
    if not new:
        return value
    return value.model_copy(update=new) if isinstance(value, Table) else value | new
