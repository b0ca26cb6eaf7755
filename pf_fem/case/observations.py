"""Measured ground temperatures, and how far a run lies from them."""

import re
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator

from pf_fem.case.controls import seconds_since
from pf_fem.case.samples import COINCIDENT
from pf_fem.case.series import GAP_IN_SPACINGS
from pf_fem.case.values import TEMPERATURE
from pf_fem.readers.records import BoreholeFile
from pf_fem.readers.records.boreholes import read_borehole
from pf_fem.readers.records.record import format_time
from pf_fem.support.errors import InputError
from pf_fem.support.remembering import remembered
from pf_fem.support.schema import Number
from pf_fem.support.units import format_duration, parse_duration


def _date_or_duration(value: object) -> datetime | float:
    if isinstance(value, date):
        value = value.isoformat()
    if not (isinstance(value, str) and re.match(r"\d{4}-", value)):
        return parse_duration(value)
    try:
        return datetime.fromisoformat(value)
    except ValueError:
        raise InputError(f"{value!r:.60} is not a date, such as 2024-09-30.") from None


Moment = Annotated[float | datetime, BeforeValidator(_date_or_duration)]


class Observations(BoreholeFile):
    """A borehole file, with a column for each depth or a row for each; see docs/series.md."""

    x: Number | None = None
    y: Number | None = None
    since: Moment | None = None
    until: Moment | None = None

    @remembered
    def load(self, start: datetime | None) -> "Borehole":
        """Read the file, in °C and m, against seconds since `start`."""
        since = -np.inf if self.since is None else seconds_since(self.since, start, "since")
        until = np.inf if self.until is None else seconds_since(self.until, start, "until")
        record, depths = read_borehole(self, start, (since, until))
        if np.isnan(record.values).all():
            raise InputError("no temperature to compare with lies in the ground.", self.file)
        found = (*record.doubts, TEMPERATURE.doubt(record.values, record.has_units))
        doubts = tuple(f"observations: {self.file.name}: {doubt}" for doubt in found if doubt)
        return Borehole(
            record.times, depths, record.values, self.file, record.start, record.notes, doubts
        )


@dataclass(frozen=True, eq=False)
class Borehole:
    """Temperatures (°C, NaN where missing) at increasing times (s) and depths (m)."""

    times: NDArray
    depths: NDArray
    temperature: NDArray
    """One row for each time and one column for each depth."""
    file: Path | None = None
    start: datetime | None = None
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    centred: bool = False
    """Whether the mean over a step belongs to its middle, as at second order, or to its end."""

    def describe(self) -> str:
        """What was read and what was decided, one fact a line."""
        first, last = (format_time(time, self.start) for time in self.times[[0, -1]])
        name = self.file.name if self.file else "borehole"
        spacing = np.median(np.diff(self.times)) if len(self.times) > 1 else None
        low, high = np.nanmin(self.temperature), np.nanmax(self.temperature)
        missing = np.isnan(self.temperature)
        lines = [
            f"{name}: {len(self.times)} times from {first} to {last}",
            (f"every {format_duration(spacing)}, " if spacing else "")
            + f"from {low:.6g} to {high:.6g} °C",
            f"depths: {', '.join(f'{depth:g}' for depth in self.depths)} m",
            *self.notes,
        ]
        if missing.any():
            lines.append(f"missing values: {missing.sum()} of {missing.size}")
        lines += [f"no values at {depth:g} m" for depth in self.depths[missing.all(axis=0)]]
        return "\n".join(lines)


class Pairs(NamedTuple):
    """Measured and modelled temperatures (°C) at one depth (m) and the same times (s)."""

    depth: float
    times: NDArray
    measured: NDArray
    modelled: NDArray


def paired(borehole: Borehole, model_times: NDArray, model_temperature: NDArray) -> list[Pairs]:
    """Like with like at each depth. `model_temperature` is (steps + 1, depths), at those depths.

    A step with several measurements pairs their mean over the step with the model at its end, as
    forcing does. A lone measurement meets the model interpolated to its time. The start is left
    out, since it is given and not computed.
    """
    model_times = np.asarray(model_times, dtype=float)
    columns = zip(borehole.temperature.T, np.asarray(model_temperature).T, strict=True)
    result = []
    for depth, (measured, modelled) in zip(borehole.depths.tolist(), columns, strict=True):
        known = ~np.isnan(measured)
        times, measured = _by_step(
            borehole.times[known], measured[known], model_times, borehole.centred
        )
        modelled = np.interp(times, model_times, modelled)
        there = ~np.isnan(modelled)  # At some stages a sensor may have no ground around it.
        result.append(Pairs(depth, times[there], measured[there], modelled[there]))
    return result


def misfit(
    borehole: Borehole, model_times: NDArray, model_temperature: NDArray
) -> list[dict[str, Any]]:
    """For each `depth`, the `count` of pairs, `rmse` and `bias` (K, model minus measured)."""
    result = []
    for pairs in paired(borehole, model_times, model_temperature):
        error = pairs.modelled - pairs.measured
        rmse = float(np.sqrt(np.mean(error**2))) if error.size else None
        bias = float(error.mean()) if error.size else None
        result.append({"depth": pairs.depth, "count": error.size, "rmse": rmse, "bias": bias})
    return result


def _by_step(
    times: NDArray, values: NDArray, edges: NDArray, centred: bool
) -> tuple[NDArray, NDArray]:
    """One time and one measured value for each step between `edges` that has any."""
    if not len(times) or len(edges) < 2:
        return times[:0], values[:0]
    widths = np.diff(times)
    spacing = np.median(widths) if widths.size else np.inf
    tolerance = COINCIDENT * min(spacing, np.median(np.diff(edges)))
    bounds = np.searchsorted(times, edges + tolerance, "right")
    counts = np.diff(bounds)
    steps = np.flatnonzero(counts)
    first, several = bounds[steps], counts[steps] > 1
    means = (
        np.add.reduceat(values[: bounds[-1]], first) / counts[steps] if steps.size else values[:0]
    )
    if several.any():
        # The time mean of the line through the measurements, in which long gaps weigh nothing.
        weights = widths <= GAP_IN_SPACINGS * spacing
        inside = np.clip(edges, times[0], times[-1])
        piece = np.minimum(np.searchsorted(times, inside, "right"), len(widths)) - 1
        into = (inside - times[piece]) * weights[piece]
        areas = np.r_[0, np.cumsum(weights * widths * (values[:-1] + values[1:]) / 2)][piece]
        areas += into * (values[piece] + np.interp(inside, times, values)) / 2
        spans = np.diff(np.r_[0, np.cumsum(weights * widths)][piece] + into)[steps]
        np.divide(np.diff(areas)[steps], spans, out=means, where=several & (spans > spacing / 2))
    moment = (edges[steps] + edges[steps + 1]) / 2 if centred else edges[steps + 1]
    return np.where(several, moment, times[first]), means
