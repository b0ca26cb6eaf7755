"""What is kept of each member, and how the pieces become `members.csv` and `sweep.nc`."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pf_fem import __version__
from pf_fem.case import toml
from pf_fem.case.case import Case
from pf_fem.case.observations import paired
from pf_fem.results import years
from pf_fem.results.files import partial, publish, replace_file, writing
from pf_fem.results.tables import as_text, csv_row
from pf_fem.runs.watching import Watched
from pf_fem.studies.sharing import Pieces
from pf_fem.studies.sweeps.members import LABEL, Members
from pf_fem.support.environment import import_with_own_hdf5
from pf_fem.support.errors import InputError, RunError
from pf_fem.support.typing import Floats

VARIABLES = {
    # The dimensions after `member`, and the units.
    "temperature": (("time", "probe"), "degC"),
    "liquid_fraction": (("time", "probe"), "1"),
    "current_thaw_depth": (("time", "line"), "m"),
    "thawed_volume": (("time",), None),
    **{name: (("line", "year"), units) for name, units in years.UNITS.items()},
}
SETTLING = {
    # These are written if any member has them. A member without excess ice has 0.
    "settlement": (("line", "year"), "m"),
    "current_settlement": (("time", "line"), "m"),
    "differential_settlement": (("time",), "m"),
}
LABELLED = ("probe", "line", "year")


def piece(case: Case, watched: Watched) -> dict[str, Any]:
    """The arrays to save of a member that finished."""
    assert watched.yearly
    yearly, start, rmse = watched.yearly, case.time.start, math.nan
    if watched.borehole:
        pairs = paired(watched.borehole, watched.times, watched.sensors)
        errors = np.concatenate([pair.modelled - pair.measured for pair in pairs])
        rmse = math.sqrt(np.mean(errors**2)) if errors.size else rmse
    thaw = [watched.history[f"thaw_depth:{line}"] for line in yearly.lines]
    settling = {name: watched.history[name] for name in SETTLING.keys() & watched.history.keys()}
    if "settlement" in yearly.names:
        sunk = [watched.history[f"settlement:{line}"] for line in yearly.lines]
        settling["current_settlement"] = np.reshape(sunk, (-1, watched.times.size)).T
    return {
        "status": "finished",
        "message": " ".join(watched.warnings),
        "rmse": rmse,
        "start": start.isoformat() if start else "",
        "step": 0.0 if case.time.step == "auto" else case.time.step,
        "time": watched.times,
        "probe": np.array(list(case.output.probes), str),
        "line": np.array(yearly.lines, str),
        "year": yearly.years,
        "temperature": watched.temperature,
        "liquid_fraction": watched.liquid_fraction,
        "current_thaw_depth": np.reshape(thaw, (-1, watched.times.size)).T,
        "thawed_volume": watched.history["thawed_volume"],
        **dict(zip(yearly.names, np.moveaxis(yearly.values, 2, 0), strict=True)),
        **settling,
    }


def failure(error: Exception) -> dict[str, Any]:
    """The same of a member that failed."""
    ours = isinstance(error, InputError | RunError)
    message = str(error) if ours else f"{type(error).__name__}: {error}"
    return {"status": "failed", "message": " ".join(message.split()), "rmse": math.nan}


def as_cell(value: Any) -> str:
    """A key's value as --set and --table take it."""

    def inline(item: Any) -> str:
        if isinstance(item, dict):
            return f"{{{', '.join(f'{json.dumps(k)} = {inline(v)}' for k, v in item.items())}}}"
        if isinstance(item, list):
            return f"[{', '.join(map(inline, item))}]"
        return json.dumps(item, ensure_ascii=False) if isinstance(item, str | bool) else str(item)

    value = str(value) if isinstance(value, Path) else toml.plain(value, Path())
    is_bare = isinstance(value, str) and toml.parse_value(value) == as_text(value)
    return value if is_bare else inline(value)


def describe(changes: Mapping[str, Any]) -> str:
    """A member's changes, on one line."""
    return ", ".join(f"{key} = {as_cell(value):.60}" for key, value in changes.items())


def gather(folder: Path, members: Members, pieces: Pieces) -> None:
    """Write both files, with one member at a time in memory. Rank 0 only."""
    columns: dict[str, list[Any]] = {LABEL: members.names} if members.names else {}
    for key in members.keys:
        values = [changes.get(key, math.nan) for changes in members.changes]
        numeric = all(type(value) in (int, float) for value in values)
        texts = (as_cell(changes[key]) if key in changes else "" for changes in members.changes)
        columns[key] = values if numeric else list(texts)

    outcomes: dict[str, list[Any]] = {"status": [], "rmse": [], "message": [], "start": []}
    labels: dict[str, dict[Any, None]] = {name: {} for name in LABELLED}
    time, rank = np.zeros(1), (math.inf, 0.0, 0)
    wanted = dict(VARIABLES)
    for found in map(pieces.read, range(pieces.count)):
        for name, column in outcomes.items():
            column.append(found[name].item() if name in found else "")
        if "time" in found:
            wanted |= {name: about for name, about in SETTLING.items() if name in found}
            for name in LABELLED:
                labels[name] |= dict.fromkeys(found[name].tolist())
            # The clock of the longest run; among those, the finest steps, and the fewest cut.
            own = -found["time"][-1].round(3), found["step"].item(), found["time"].size
            time, rank = (found["time"], own) if own < rank else (time, rank)
    starts = outcomes.pop("start")
    if np.isnan(outcomes["rmse"]).all():
        del outcomes["rmse"]

    table = {"member": list(range(pieces.count))} | columns | outcomes
    rows = [list(table), *zip(*table.values(), strict=True)]
    replace_file(folder / "members.csv", b"".join(map(csv_row, rows)))

    axes = {"member": table["member"], "time": time} | {
        name: list(labels[name]) for name in LABELLED
    }
    axes["year"] = sorted(axes["year"])
    netcdf = import_with_own_hdf5("netCDF4")
    with writing(path := folder / "sweep.nc"):
        with netcdf.Dataset(partial(path), "w") as file:
            file.source = f"pf-fem {__version__}"
            file.keys, file.scenario_keys = map(json.dumps, (members.keys, members.scenario_keys))
            _write_axes(file, axes, columns | outcomes, starts)
            _write_members(file, axes, pieces, wanted)
        publish(path)


def _write_axes(
    file: Any, axes: dict[str, Any], columns: dict[str, Any], starts: list[str]
) -> None:
    def add(name: str, dimension: str, values: Any) -> Any:
        array = np.array(values, str if name in ("probe", "line") else None)
        is_text = array.dtype.kind == "U"
        name = name.replace("/", "_")  # To NetCDF, a slash makes a group.
        variable = file.createVariable(name, str if is_text else array.dtype, (dimension,))
        variable[:] = array.astype(object) if is_text else array
        return variable

    for name, values in axes.items():
        file.createDimension(name, len(values))
        add(name, name, values)
    file["time"].units = "s"
    for name, values in columns.items():
        # A whole table can be varied, and one of them is called time.
        add(f"{name}_table" if name in axes else name, "member", values)
    coordinates = [name for name in file.variables if name not in (*axes, "rmse")]
    if len(distinct := set(filter(None, starts))) == 1:
        file.start = start = distinct.pop()
        add("date", "time", axes["time"]).units = f"seconds since {start[:19]}"
        coordinates.append("date")
    elif distinct:
        add("start", "member", starts)
    file.coordinates = " ".join(name for name in coordinates if " " not in name)


def _write_members(file: Any, axes: dict[str, Any], pieces: Pieces, wanted: dict[str, Any]) -> None:
    variables = {}
    for name, (dimensions, units) in wanted.items():
        variable = file.createVariable(name, "f8", ("member", *dimensions), fill_value=np.nan)
        variable.setncatts({"units": units} if units else {})
        if all(len(axes[dimension]) for dimension in dimensions):
            variables[name] = variable
    for number in range(pieces.count):
        if "time" not in (found := pieces.read(number)):
            continue
        places = {name: [axes[name].index(one) for one in found[name]] for name in LABELLED}
        places["time"] = list(range(len(axes["time"])))
        for name, variable in variables.items():
            dimensions = wanted[name][0]
            values = found[name] if name in found else np.zeros([len(found[d]) for d in dimensions])
            if "time" in dimensions:
                values = _resampled(found["time"], values, axes["time"])
            block = np.full([len(axes[dimension]) for dimension in dimensions], np.nan)
            block[np.ix_(*(places[dimension] for dimension in dimensions))] = values
            variable[number] = block


def _resampled(time: Floats, values: Floats, wanted: Floats) -> Floats:
    if np.array_equal(time, wanted):
        return values
    result = np.full((wanted.size, *values.shape[1:]), np.nan)
    within = wanted <= time[-1] * (1 + 1e-9)
    for index in np.ndindex(values.shape[1:]):
        result[within, *index] = np.interp(wanted[within], time, values[:, *index])
    return result
