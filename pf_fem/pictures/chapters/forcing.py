"""What drove a run: its start, and each value on its boundaries through time."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pf_fem.case.conditions import boundary_values
from pf_fem.case.expressions import Expression
from pf_fem.case.loading import read_one
from pf_fem.case.periods import Period
from pf_fem.case.series import Samples, Series
from pf_fem.case.values import HEAT_SOURCE, Forcing, Places, Quantity
from pf_fem.pictures import charts
from pf_fem.pictures.clock import has_seasons, over_spans
from pf_fem.pictures.page import MOST_PANELS, Item, cell, evenly, filled, short
from pf_fem.pictures.run import WHOLE_YEAR_DAYS, Run
from pf_fem.pictures.words import inline
from pf_fem.readers.records.quantities import SYMBOLS
from pf_fem.results.digests import series_digest
from pf_fem.support.errors import InputError
from pf_fem.support.typing import Floats
from pf_fem.support.units import DAY, YEAR, format_duration

MOST_NUMBERS = 4_000_000


@dataclass
class Trace:
    """One value of a case, in the `table` of its `owner`. Without `values`, a `remark` says why."""

    table: str
    owner: str
    key: str
    unit: str
    time: Floats | None = None
    values: Floats | None = None
    """At the place where their mean is greatest. They are NaN while the owner does not hold."""
    least: float = np.nan
    greatest: float = np.nan
    is_uniform: bool = True
    remark: str = ""

    @property
    def title(self) -> str:
        """What it is, with its unit."""
        words = self.key.removeprefix("energy_balance.").replace("n_factors", "n-factor")
        words = words.replace("_", " ").replace(".", ", " if "n-factor" in words else " ")
        words = words if "n-factor" in words else words.capitalize()
        return f"{words} ({self.unit})" if self.unit else words

    @property
    def varies(self) -> bool:
        """Whether it has a course through time."""
        known = () if self.values is None else self.values[np.isfinite(self.values)]
        return len(known) > 1 and bool(np.ptp(known) > 0)


def traces(run: Run) -> Iterator[Trace]:
    """Every value of the boundaries, and every heat source."""
    for name, boundary in run.case.boundaries.items():
        for key, value, quantity in boundary_values(boundary):
            yield _trace(run, "boundaries", name, key, value, quantity)
    for name, material in run.case.materials.items():
        if material.heat_source is not None:
            yield _trace(run, "materials", name, "heat_source", material.heat_source, HEAT_SOURCE)


def _trace(run: Run, table: str, owner: str, key: str, value: Any, quantity: Quantity) -> Trace:
    trace = Trace(table, owner, key, SYMBOLS.get(quantity.kind, "").removesuffix("1"))
    time, points = run.time, np.zeros((1, 4))
    if isinstance(value, str) and Expression(value).variables - {"t"}:
        places = run.layout.get("boundary_places", {}) if table == "boundaries" else {}
        if owner not in places:
            trace.remark = "It varies from place to place."
            return trace
        points = np.array(places[owner]["points"])
        points = points[evenly(len(points), max(MOST_NUMBERS // time.size, 3))]
    try:
        if isinstance(value, Series):
            value = _as_it_was(run, f"{table}.{owner}.{key}", value, quantity)
            if run.seconds / value.spacing < MOST_NUMBERS:
                time = np.unique(np.r_[0, value.sample_times(0.0, run.seconds), run.seconds])
        where = Places(points[:, :3], run.dimension, lambda: points[:, 3])
        with np.errstate(all="ignore"):
            found = Forcing(value, quantity, where, key).trace(time)
    except InputError as error:
        trace.remark = "" if callable(value) else error.problem
        return trace
    since, until = run.span(getattr(run.case, table)[owner])
    if not (holds := (time >= since) & (time <= until)).any():
        trace.remark = "It never holds in this run."
        return trace
    values = np.where(holds[:, None], np.broadcast_to(found, (time.size, len(points))), np.nan)
    trace.time, trace.values = time, values[:, np.nansum(values, axis=0).argmax()]
    trace.least, trace.greatest = np.nanmin(values), np.nanmax(values)
    trace.is_uniform = not (np.ptp(values, axis=1) > 0).any()
    return trace


def _as_it_was(run: Run, key: str, series: Series, quantity: Quantity) -> Samples:
    """The samples that the run read, unless their file has gone or changed."""
    if series.file and not series.file.exists():
        raise InputError("Its file is no longer there.")
    parts, samples = run.case.parts, None
    with suppress(InputError, KeyError):
        end = max(parts["time"].duration, parts["spinup"].period if "spinup" in parts else 0.0)
        samples = read_one(series, quantity, parts["time"].start, end)
    then = run.summary.get("series", {}).get(key)
    if samples is None or (then and then != series_digest(samples, run.summary["time"])):
        raise InputError("Its file has changed since the run.")
    return samples


def curves(found: list[Trace]) -> dict[str, charts.Curves]:
    """By title, those that vary. Boundaries that share a value share a curve."""
    rows: dict[str, list[list[Trace]]] = {}
    for trace in (trace for trace in found if trace.varies):
        groups = rows.setdefault(trace.title, [])
        if alike := [group for group in groups if _same(group[0], trace)]:
            alike[0].append(trace)
        else:
            groups.append([trace])
    return {
        title: {
            "\n".join(one.owner for one in group): (group[0].time, group[0].values)
            for group in groups
        }
        for title, groups in rows.items()
    }


def _same(one: Any, other: Any) -> bool:
    return np.array_equal(one.values, other.values, equal_nan=True)


def forcing(run: Run) -> Iterator[Item]:
    """The start, a table of the values, their courses, and the climate's indices."""
    if start := _start(run):
        yield Item(start)
    if not (found := list(traces(run))):
        return
    owners = {(trace.table, trace.owner): None for trace in found}
    owners = {("boundaries", name): None for name in run.case.boundaries} | owners
    rows = [row for table, owner in owners for row in _rows(run, table, owner, found)]
    caption = "The conditions. No heat crosses the rest of the mesh's rim."
    if "series" not in run.summary and any("file = " in row[3] for row in rows):
        caption += " Series are shown as their files are now."
    header = ["Where", "When", "What", "Given as", "Least", "Greatest", "Not drawn"]
    yield Item(caption, rows=filled(header, rows))

    drawn = list(curves(found).items())[:MOST_PANELS]
    for top in range(0, len(drawn), 6):
        figure, remark = charts.stacked(dict(drawn[top : top + 6]), run.clock)
        if not all(trace.is_uniform for trace in found if trace.varies):
            remark += " What varies along a boundary is drawn where it is greatest on average."
        yield Item(f"The conditions that change with time.{remark}", figure)
    yield from _indices(found)


def _rows(run: Run, table: str, owner: str, found: list[Trace]) -> Iterator[list[str]]:
    """One for each key of a boundary, or for a material's source."""
    own = {one.key: one for one in found if (one.table, one.owner) == (table, owner)}
    first = [owner, run.period(getattr(run.case, table)[owner])]

    def keys(given: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
        for name, item in given.items():
            if isinstance(item, dict) and (key := prefix + name) not in own:
                yield from keys(item, f"{key}.")
            elif prefix + name in own or (
                table == "boundaries" and name not in Period.model_fields
            ):
                yield prefix + name, item

    for key, given in keys(run.case.tables[table][owner], ""):
        trace = own.get(key) or Trace(table, owner, key, "")
        if isinstance(given, dict) and "file" in given:
            given = given | {"file": Path(given["file"]).name}
        ends = (
            map(short, (trace.least, trace.greatest)) if trace.least < trace.greatest else ("", "")
        )
        yield [*first, trace.title, inline(given), *ends, trace.remark]
        first = ["", ""]


def _start(run: Run) -> str:
    parts = run.case.parts
    if not {"initial", "time"} <= parts.keys():
        return ""
    initial, time = run.case.tables["initial"], parts["time"]
    if "result" in initial:
        text = f"The ground starts as it was at the end of the run in {initial['result']}."
    elif initial["temperature"] == "steady":
        text = "The ground starts in the steady state of the first year's mean conditions."
    else:
        text = f"The initial temperature (°C) is {inline(initial['temperature'])}."
    if spinup := run.summary.get("spinup"):
        text += (
            f" Before the run begins, a spin-up takes it through {spinup['cycles']} cycles of the "
            f"first {format_duration(parts['spinup'].period)}."
        )
    step = "automatic" if time.step == "auto" else f"{format_duration(time.step)} long"
    return f"{text} Steps are {step}."


def degree_days(time: Floats, air: Floats, end: float) -> list[float]:
    """The mean (°C), and the freezing and thawing indices (K d), of the year up to `end` (s)."""
    span, ends = min(YEAR, end - time[0]), np.array([end])
    mean, warm = (over_spans(time, part, ends, span)[1, 0] for part in (air, air.clip(0)))
    return [mean, (warm - mean) * span / DAY, warm * span / DAY]


def _indices(found: list[Trace]) -> Iterator[Item]:
    rows = []
    outside = [trace for trace in found if trace.key in ("air_temperature", "temperature")]
    for title, named in curves(outside).items():
        for owners, (time, values) in named.items():
            time, values = time[np.isfinite(values)], values[np.isfinite(values)]
            if np.ptp(time) < WHOLE_YEAR_DAYS * DAY or not has_seasons(time):
                continue
            ends = {"first": min(time[0] + YEAR, time[-1])}
            ends |= {"last": time[-1]} if np.ptp(time) > 1.9 * YEAR else {}
            for year, end in ends.items():
                mean, *indices = degree_days(time, values, end)
                where = [owners.replace("\n", ", "), title.removesuffix(" (°C)")]
                where = where if year == "first" else ["", ""]
                rows.append([*where, year, cell(mean, 1), *(cell(one, 0) for one in indices)])
    if rows:
        header = ["Where", "What", "Year", "Mean (°C)", "Freezing (K d)", "Thawing (K d)"]
        caption = "The freezing and thawing indices of 365.25 days, before any n-factor."
        yield Item(caption, rows=[header, *rows])
