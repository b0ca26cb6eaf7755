"""A result as xarray datasets, with units on every variable."""

from typing import Any

import numpy as np
import xarray as xr

from pf_fem.results.stored import Stored
from pf_fem.results.years import SETTLEMENT, UNITS
from pf_fem.support.errors import InputError, suggest
from pf_fem.support.typing import Floats


def whole(result: Stored) -> xr.Dataset:
    """Over `time`, `probe`, `boundary`, `line` and `year`."""
    layout, probes, history = result.layout, result.probes(), result.history()
    rows = min(len(probes), len(history))
    probes, history = probes[:rows], history[:rows]
    # A mesh that lacks dimensions gives amounts per metre of them.
    missing = 0 if layout["axisymmetric"] else 3 - layout["dimension"]
    per, volume = ("", " m-1", " m-2")[missing], ("m3", "m2", "m")[missing]
    joules, watts = f"J{per}", f"W{per}"

    def across(table: Any, names: str, pattern: str, units: str, dimension: str) -> tuple[Any, ...]:
        columns = [pattern.format(name) for name in layout[names]]
        # What a folder lacks is NaN: snow on a bare boundary, or a column newer than its format.
        return ("time", dimension), table.reindex(columns=columns).to_numpy(float), {"units": units}

    variables = {
        "temperature": across(probes, "probes", "{}", "degC", "probe"),
        "liquid_fraction": across(probes, "probes", "{}_liquid_fraction", "1", "probe"),
        "boundary_heat": across(history, "boundaries", "boundary_heat:{}", joules, "boundary"),
        "current_thaw_depth": across(history, "lines", "thaw_depth:{}", "m", "line"),
        "current_ice_table": across(history, "lines", "ice_table:{}", "m", "line"),
        "boundary_power": across(history, "boundaries", "boundary_power:{}", watts, "boundary"),
    }
    if history.columns.str.startswith("snow_depth:").any():
        variables["snow_depth"] = across(history, "boundaries", "snow_depth:{}", "m", "boundary")
    plain = {
        "iterations": "1",
        "thawed_volume": volume,
        "stored_heat": joules,
        "source_heat": joules,
        "ice_volume": volume,
        "coldest": "degC",
    }
    if history.columns.str.startswith("settlement:").any():
        variables["current_settlement"] = across(history, "lines", "settlement:{}", "m", "line")
    plain |= {n: "m" for n in ("greatest_settlement", "differential_settlement") if n in history}
    history = history.reindex(columns=list(plain))
    variables |= {
        name: ("time", history[name].to_numpy(), {"units": u}) for name, u in plain.items()
    }
    names = {"probe": "probes", "boundary": "boundaries", "line": "lines"}
    labels = {dimension: np.array(list(layout[key]), str) for dimension, key in names.items()}
    dataset = xr.Dataset(variables, _clock(result, probes["time"].to_numpy(float)) | labels)
    if layout["lines"] and len(annual := result.by_line("annual.csv")):
        dataset = dataset.assign_coords(year=annual["year"].unique())
        yearly = UNITS | (SETTLEMENT if "settlement" in annual else {})
        annual = annual.reindex(columns=["line", "year", *yearly])
        for name, units in yearly.items():
            table = annual.pivot(index="line", columns="year", values=name).loc[
                list(layout["lines"])
            ]
            dataset[name] = ("line", "year"), table.to_numpy(float), {"units": units}
    return dataset


def read_profiles(result: Stored, line: str) -> tuple[Floats, Floats, Floats]:
    """Times (s), depths (m) and temperatures (times, depths), up to the last whole record."""
    lines = result.layout["lines"]
    if line not in lines:
        raise InputError(f"has no line {line!r}. {suggest(line, lines)}", result.folder)
    counts = [len(depths) for depths in lines.values()]
    raw, width = np.fromfile(result.file("profiles.bin"), "<f8"), 1 + sum(counts)
    rows = raw[: raw.size // width * width].reshape(-1, width)
    first = 1 + sum(counts[: list(lines).index(line)])
    return rows[:, 0], np.array(lines[line]), rows[:, first : first + len(lines[line])]


def along(result: Stored, line: str) -> xr.Dataset:
    """Over `time`, `year` and `depth`."""
    time, depth, field = read_profiles(result, line)
    temperature = ("time", "depth"), field, {"units": "degC"}
    coordinates = {"depth": ("depth", depth, {"units": "m", "positive": "down"})}
    dataset = xr.Dataset({"temperature": temperature}, _clock(result, time) | coordinates)
    table = result.by_line("annual_profiles.csv")
    table = table[table["line"] == line]
    dataset = dataset.assign_coords(year=table["year"].unique().astype(int))
    for name in ("minimum", "mean", "maximum", "zero_curtain_days"):
        units = "d" if name.endswith("days") else "degC"
        values = table[name].to_numpy(float).reshape(-1, depth.size)
        dataset[name] = ("year", "depth"), values, {"units": units}
    return dataset


def _clock(result: Stored, time: np.ndarray) -> dict[str, Any]:
    clock: dict[str, Any] = {"time": ("time", time, {"units": "s"})}
    if start := result.layout["start"]:
        clock["date"] = "time", np.datetime64(start[:19], "ms") + (1e3 * time).astype("m8[ms]")
    return clock
