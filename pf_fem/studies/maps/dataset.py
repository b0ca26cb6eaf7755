"""What is kept of each cell, and how the pieces become `map.nc` and `cells.csv`."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pf_fem import __version__
from pf_fem.case.case import Case
from pf_fem.readers.grids.frame import Frame
from pf_fem.results import years
from pf_fem.results.tables import csv_row
from pf_fem.runs.watching import Watched
from pf_fem.studies.maps.cells import CLASS, Cells
from pf_fem.studies.maps.geography import write_grid
from pf_fem.support.typing import Floats
from pf_fem.support.units import DAY

FINISHED, MASKED, FAILED = range(3)
STATUSES = ("finished", "masked", "failed")
HELD_VALUES = 500_000
"""So many results are gathered before they are written."""
PROBE = "mean_temperature_"
MEANINGS = {
    "active_layer_thickness": "active layer thickness over permafrost",
    "thaw_depth": "deepest thaw of the year",
    "frost_depth": "deepest frost of the year",
    "permafrost_table": "depth of the top of permafrost",
    "permafrost_base": "depth of the bottom of permafrost",
    "zero_amplitude_depth": "depth of zero annual amplitude",
    "mean_annual_ground_temperature": "mean temperature at the depth of zero annual amplitude",
    "mean_surface_temperature": "mean temperature of the ground surface",
    "zero_curtain_days": "days within 0.5 K of 0 degC",
    "ice_table": "deepest ice table of the year",
    "settlement": "settlement of the surface since the start, at the end of the year",
}
STANDARD_NAMES = {"active_layer_thickness": "permafrost_active_layer_thickness"}

type Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Outcome:
    """Of one cell. Only one that finished has its `years`, their `days`, and `values`."""

    status: int
    message: str = ""
    years: NDArray[Any] | None = None
    days: Floats | None = None
    values: Floats | None = None
    """(years, the `variables` that every cell has)."""
    settlement: Floats | None = None


def variables(case: Case, settles: bool = False) -> dict[str, dict[str, str]]:
    """The attributes of each yearly variable, by its name. Some cell `settles`, or none does."""
    found = {
        name: {"long_name": MEANINGS.get(name, name.replace("_", " ")), "units": units}
        for name, units in (years.UNITS | (years.SETTLEMENT if settles else {})).items()
        if name != "days"
    }
    for name, standard in STANDARD_NAMES.items():
        found[name]["standard_name"] = standard
    for probe in case.output.probes:
        name = PROBE + re.sub(r"\W", "_", probe, flags=re.ASCII)
        while name in found:
            name += "_"
        found[name] = {"long_name": f"mean temperature at {probe}", "units": "degC", "probe": probe}
    return found


def finished(watched: Watched) -> Outcome:
    """The yearly diagnostics, and each whole year's mean at the probes."""
    assert watched.yearly
    found = dict(zip(watched.yearly.names, watched.yearly.values[0].T, strict=True))
    days, steps = found.pop("days"), np.diff(watched.times, prepend=0.0)
    edges, means = np.r_[0.0, days.cumsum()] * DAY, []
    for temperature in watched.temperature.T:
        integrals = np.diff(np.interp(edges, watched.times, np.cumsum(steps * temperature)))
        means.append(np.where(days * DAY >= years.WHOLE_YEAR, integrals / (days * DAY), np.nan))
    settlement = found.pop("settlement", None)
    values, message = np.column_stack((*found.values(), *means)), " ".join(watched.warnings)
    return Outcome(FINISHED, message, watched.yearly.years, days, values, settlement)


def piece(outcomes: list[Outcome]) -> dict[str, Any]:
    """The arrays to save of some cells in a row."""
    arrays: dict[str, Any] = {
        "status": np.array([one.status for one in outcomes], "i1"),
        "message": np.array([one.message.encode(errors="replace") for one in outcomes]),
    }
    if done := [one for one in outcomes if one.status == FINISHED]:
        arrays |= {"year": done[0].years, "days": done[0].days}
        arrays["values"] = np.array([one.values for one in done])
        if any(one.settlement is not None for one in done):
            none = np.zeros_like(arrays["days"])
            each = (none if one.settlement is None else one.settlement for one in done)
            arrays["settlement"] = np.array(list(each))
    return arrays


def gather(file: Any, listing: Any, cells: Cells, read: Callable[[int], Arrays], size: int) -> None:
    """Fill the NetCDF `file`, and the `listing` of cells with a message, from pieces of `size`."""
    frame, case = cells.frame, cells.case
    numbers = range(-(-frame.count // size))
    pieces = map(read, numbers)
    first = next(
        (one for one in pieces if "year" in one), {"year": np.zeros(0), "days": np.zeros(0)}
    )
    file.Conventions, file.source = "CF-1.8", f"pf-fem {__version__}"
    file.title = "Yearly diagnostics of a column of ground in each cell"
    located, put_places = write_grid(file, cells.forcing)
    dated = _write_years(file, case, first["year"], first["days"])

    # A raster or a class may give excess ice to some cells alone.
    names = variables(case, settles=any("settlement" in read(number) for number in numbers))
    shape = first["year"].size, len(names)
    most = max(HELD_VALUES // max(shape[0] * shape[1], 1), 1)
    tile = [span.stop for span in next(frame.windows(next(frame.runs(most)))).values()]

    def add(name: str, kind: str, attributes: dict[str, Any], yearly: bool = False) -> Any:
        variable = file.createVariable(
            name,
            kind,
            ("year",) * yearly + tuple(frame.sizes),
            compression="zlib",
            complevel=1,
            chunksizes=[1] * yearly + tile,
            fill_value=np.nan if kind == "f8" else None,
            chunk_cache=2**18,  # Each chunk is written once, and whole.
        )
        coordinates = " ".join(filter(None, (dated * yearly, located.get("coordinates"))))
        variable.setncatts(
            attributes | located | ({"coordinates": coordinates} if coordinates else {})
        )
        return variable

    yearly = [add(name, "f8", attributes, yearly=True) for name, attributes in names.items()]
    flags = {"flag_values": np.arange(3, dtype="i1"), "flag_meanings": " ".join(STATUSES)}
    status = add("status", "i1", {"long_name": "what became of the cell"} | flags)
    rasters = {key: add(name, "f8", about) for key, (name, about) in _inputs(cells).items()}

    listing.write(csv_row(["row", "column", "latitude", "longitude", "status", "message"]))
    counts = dict.fromkeys((*STATUSES, "warned"), 0)
    for run in frame.runs(most):
        fates, messages, values = _joined(run, read, size, shape)
        (window,) = (tuple(spans.values()) for spans in frame.windows(run))
        box = [span.stop - span.start for span in window]
        for variable, block in zip(yearly, values.T, strict=True):
            variable[:, *window] = block.reshape(-1, *box)
        status[window] = fates.reshape(box)
        for key, block in cells.inputs(run).items():
            if key in rasters:
                rasters[key][window] = block.reshape(box)
        degrees = put_places(run, window)
        listing.write(_listed(frame, run, degrees, fates, messages))
        for fate, name in enumerate(STATUSES):
            counts[name] += int((fates == fate).sum())
        counts["warned"] += sum(fates[place] == FINISHED for place in messages)
    file.setncatts({f"cells_{name}": count for name, count in counts.items()})


def _joined(
    run: range, read: Callable[[int], Arrays], size: int, shape: tuple[int, int]
) -> tuple[NDArray[Any], dict[int, str], Floats]:
    """The status of each cell of the `run`, the messages by place in it, and the values."""
    fates, messages = np.empty(len(run), "i1"), dict[int, str]()
    values = np.full((len(run), *shape), np.nan)
    for number in range(run.start // size, (run.stop - 1) // size + 1):
        found = read(number)
        places = number * size - run.start + np.arange(found["status"].size)
        within, done = (places >= 0) & (places < len(run)), found["status"] == FINISHED
        fates[places[within]] = found["status"][within]
        if done.any():
            rows = found["values"]
            if rows.shape[2] < shape[1]:
                rows = np.insert(rows, len(years.UNITS) - 1, found.get("settlement", 0), axis=2)
            values[places[within & done]] = rows[within[done]]
        texts = zip(places[within].tolist(), found["message"][within].tolist(), strict=True)
        messages |= {place: text.decode() for place, text in texts if text}
    return fates, messages, values


def _listed(
    frame: Frame, run: range, degrees: Floats | None, fates: NDArray[Any], messages: dict[int, str]
) -> bytes:
    rows = []
    for place, message in messages.items():
        east, north = (np.nan, np.nan) if degrees is None else degrees[place].round(6).tolist()
        cell = divmod(run[place], frame.shape[1])
        rows.append(csv_row([*cell, north, east, STATUSES[fates[place]], message]))
    return b"".join(rows)


def _write_years(file: Any, case: Case, numbers: NDArray[Any], days: Floats) -> str:
    """Gives the name of the coordinate that dates the years, if the case has dates."""
    file.createDimension("year", numbers.size)
    year = file.createVariable("year", "i4", ("year",))
    year.long_name, year[:] = "year", numbers
    covered = file.createVariable("days", "f8", ("year",))
    covered.long_name, covered.units, covered[:] = "days of the year that the run covers", "d", days
    if (start := case.time.start) is None:
        return ""
    edges = np.r_[0.0, days.cumsum()].round(9)
    file.createDimension("bounds", 2)
    time = file.createVariable("time", "f8", ("year",))
    time.standard_name, time.bounds, time.calendar = "time", "time_bounds", "proleptic_gregorian"
    time.units = f"days since {start.isoformat(' ')[:19]}"
    time[:] = (edges[:-1] + edges[1:]) / 2
    file.createVariable("time_bounds", "f8", ("year", "bounds"))[:] = np.c_[edges[:-1], edges[1:]]
    return "time"


def _inputs(cells: Cells) -> dict[str, tuple[str, dict[str, Any]]]:
    """The name and the attributes under which each raster is kept. The mask shows in `status`."""
    found: dict[str, tuple[str, dict[str, Any]]] = {
        f"parameters.{name}": (f"parameter_{name}", {"long_name": f"the parameter {name}"})
        for name in cells.table.parameters or ()
    }
    if classes := cells.table.classes:
        words = (str(keys.get("name") or f"class_{number}") for number, keys in classes.items())
        flags = {
            "flag_values": np.array(list(classes), float),
            "flag_meanings": " ".join("_".join(word.split()) for word in words),
        }
        found[CLASS] = "soil_class", {"long_name": "the class"} | flags
    return found
