"""`report.html`: a result folder on one self-contained page."""

import calendar
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pf_fem.pictures import charts, profiles
from pf_fem.pictures.canvas import Target
from pf_fem.pictures.inline import Drawn
from pf_fem.pictures.page import Item, cell, evenly, write_page
from pf_fem.results.datasets import read_profiles
from pf_fem.results.result import Result
from pf_fem.results.stored import Stored
from pf_fem.support.errors import InputError, RunError
from pf_fem.support.units import format_duration

MOST_PANELS = 12
MOST_YEARS = 40
YEARLY = {
    "days": "Days",
    "active_layer_thickness": "Active layer (m)",
    "thaw_depth": "Deepest thaw (m)",
    "ice_table": "Deepest ice table (m)",
    "frost_depth": "Deepest frost (m)",
    "permafrost_table": "Permafrost table (m)",
    "permafrost_base": "Permafrost base (m)",
    "talik_thickness": "Talik (m)",
    "zero_amplitude_depth": "Zero amplitude (m)",
    "mean_annual_ground_temperature": "Mean ground (°C)",
    "mean_surface_temperature": "Mean surface (°C)",
    "zero_curtain_days": "Zero curtain (d)",
}


def report(folder: Result | Target) -> Path:
    """Write `report.html` into a result folder, with all that the run has so far.

    It returns the file's path, which a notebook displays as the report.
    """
    home = folder.folder if isinstance(folder, Result) else Path(folder)
    if (home / "study.json").exists() and (written := home / "report.html").exists():
        return Drawn(written, written.read_bytes())  # A study writes its own, as it ends.
    page = _Page(folder if isinstance(folder, Result) else Result(folder))
    versions = page.summary.get("versions")
    return write_page(home, page.facts(), page.notices(), page.sections(), versions)


class _Page:
    """The parts of the report. Each yields what the run has for it, which may be nothing."""

    def __init__(self, result: Result) -> None:
        self.result, self.stored = result, Stored(result.folder)
        self.layout = self.stored.layout
        self.summary = result.summary if self._has("summary.json") else {}
        self.history = result.history
        self.seconds = float(self.history["time"].iloc[-1]) if len(self.history) else 0.0
        self.clock = charts.Clock(self.layout["start"], self.seconds)

    def _has(self, name: str) -> bool:
        return (self.result.folder / name).exists()

    def facts(self) -> Iterator[tuple[str, str]]:
        layout, summary = self.layout, self.summary
        shape = "axisymmetric" if layout["axisymmetric"] else f"{layout['dimension']}D"
        yield "Mesh", f"{shape}, {summary['cells']:,} cells" if summary else shape
        since = f" from {layout['start'][:10]}" if layout["start"] else ""
        yield "Simulated", format_duration(self.seconds) + since
        if (misfit := summary.get("observations")) and misfit["count"]:
            yield "Misfit (RMSE)", f"{misfit['rmse']:.2f} K"
        if spinup := summary.get("spinup"):
            yield "Spin-up", f"{spinup['cycles']} cycles"
        if summary:
            yield "Energy error", f"{summary['energy_error']:.1e}"
            ranks = f" on {summary['ranks']} ranks" if summary["ranks"] > 1 else ""
            yield "Computed in", format_duration(summary["seconds"]["total"]) + ranks

    def notices(self) -> Iterator[str]:
        reached = format_duration(self.seconds)
        if not self.summary:
            yield f"The run is still going, or was killed. This page shows its first {reached}."
        elif self.summary["status"] != "finished":
            yield f"The run {self.summary['status']} after {reached}, before its end."
        if not self.summary.get("spinup", {}).get("converged", True):
            yield "The spin-up did not reach its tolerance."
        yield from self.summary.get("warnings", ())

    def sections(self) -> Iterator[tuple[str, Iterator[Item]]]:
        yield "Fields", self._fields()
        if self.seconds:
            for line in self.layout["lines"]:
                column = line == "column" and self.layout["dimension"] == 1
                yield "The column" if column else f"Line {line}", self._line(line)
            yield "Model against measurement", self._measurements()
            yield "Probes", self._probes()
            yield "Energy balance", self._energy()
            yield "Solver effort", self._effort()

    def _fields(self) -> Iterator[Item]:
        if self.layout["dimension"] == 1 or not self._has("fields.xdmf"):
            return
        from pf_fem.pictures.fields import Film

        times = self.result.times
        late = times[len(times) // 2 :]
        thawed = np.interp(late, self.history["time"], self.history["thawed_volume"])
        moments = {late[thawed.argmax()]: "the most thawed snapshot of the run's second half"}
        moments[times[-1]] = "the last snapshot"
        views = {
            2: {"section": "Temperature and the 0 °C line"},
            3: {
                "slice": "The ground cut open, with the 0 °C line",
                "isosurface": "The 0 °C surface",
            },
        }
        try:
            for view, what in views[self.layout["dimension"]].items():
                film = Film(self.result, view)
                for time, when in moments.items():
                    yield Item(f"{what}, in {when}.", film.still(time))
        except RunError as error:
            yield Item(f"The field views are left out. {error}")
        except InputError:  # The middle of the box lies beside the mesh.
            yield Item("The mesh has no cut through its middle. Draw it with plot_slice.")

    def _line(self, line: str) -> Iterator[Item]:
        seconds, depth, field = read_profiles(self.stored, line)
        if seconds.size > 1:
            caption = "Temperature by depth and time. The black line is 0 °C."
            fronts = self._fronts(line)
            yield Item(
                caption, profiles.depth_and_time(seconds, depth, field.T, fronts, self.clock)
            )
        if not self._has("annual_profiles.csv"):
            return
        annual = self.result.annual
        if not len(annual := annual[annual["line"] == line]):
            return
        trumpets = profiles.trumpets(self.result.to_xarray(line), annual)
        yield Item("Trumpet curves: the range of temperature at each depth.", trumpets)
        if figure := profiles.active_layer(annual):
            yield Item("The active layer, or the seasonal frost, of each whole year.", figure)
        shown = annual.iloc[evenly(len(annual), MOST_YEARS)]
        keys = [key for key in YEARLY if key in shown and shown[key].notna().any()]
        if "ice_table" in keys and not _apart(shown["ice_table"], shown["thaw_depth"]):
            keys.remove("ice_table")
        rows = [
            [str(row["year"]), *(cell(row[key], 0 if "days" in key else 2) for key in keys)]
            for row in shown.to_dict("records")
        ]
        caption = "A dash marks what does not exist, or needs a whole year. All is in annual.csv."
        if (month := self.layout.get("year_start") or 1) > 1:
            caption += f" Each year begins on 1 {calendar.month_name[month]} of the year named."
        yield Item(caption, rows=[["Year", *(YEARLY[key] for key in keys)], *rows])

    def _fronts(self, line: str) -> Any:
        """The thaw depth and the ice table by time, as far as they have something to show."""
        names = {f"thaw_depth:{line}": "thaw depth", f"ice_table:{line}": "ice table"}
        fronts = self.history.set_index("time").reindex(columns=list(names)).rename(columns=names)
        if not _apart(fronts["ice table"], fronts["thaw depth"]):
            del fronts["ice table"]
        return fronts.loc[:, (fronts > 0).any()]

    def _measurements(self) -> Iterator[Item]:
        if not (misfit := self.summary.get("observations")):
            return
        if not misfit["count"]:
            yield Item("No measurement falls within the run.")
            return
        pairs = self.result.comparison
        depths = np.unique(pairs["depth"])
        shown = depths[evenly(depths.size, MOST_PANELS)].tolist()
        caption = f"Temperature at {len(shown)} of {len(misfit['by_depth'])} sensors."
        yield Item(caption, charts.comparison(pairs, shown, self.clock))
        labelled = [*((f"{row['depth']:g}", row) for row in misfit["by_depth"]), ("all", misfit)]
        rows = [
            [label, f"{row['count']:,}", cell(row["rmse"], 2), cell(row["bias"], 2)]
            for label, row in labelled
        ]
        header = ["Depth (m)", "Pairs", "RMSE (K)", "Bias (K)"]
        yield Item("Bias is model minus measurement.", rows=[header, *rows])

    def _probes(self) -> Iterator[Item]:
        every, table = self.layout["probes"], self.result.probes
        if not every or len(table) < 2:
            return
        names = [every[index] for index in evenly(len(every), MOST_PANELS)]
        some = f" at {len(names)} of {len(every)} probes" if names != every else ""
        caption = f"Temperature and liquid fraction{some}. All is in probes.csv."
        yield Item(caption, charts.probes(table, names, self.clock))
        last = f" of the last {charts.LOOP_STEPS:,} steps" if len(table) > charts.LOOP_STEPS else ""
        caption = (
            f"The (T, χ) loops{last}. In equilibrium, cooling and warming follow one curve; "
            "kinetics and hysteresis open it into a loop. Long steps, and a probe between cell "
            "centres, round its corner at 0 °C."
        )
        yield Item(caption, charts.loops(table, names))

    def _energy(self) -> Iterator[Item]:
        dimension = 3 if self.layout["axisymmetric"] else self.layout["dimension"]
        unit = ("J/m²", "J/m", "J")[dimension - 1]
        caption = "Heat into the ground since the start, and the change of its enthalpy."
        if self.summary:
            caption += f" They differ by {self.summary['energy_error']:.1e} of the heat exchanged."
        yield Item(
            caption, charts.energy(self.history, self.layout["boundaries"], unit, self.clock)
        )

    def _effort(self) -> Iterator[Item]:
        iterations = self.history["iterations"][1:]
        caption = (
            f"{len(iterations):,} steps, with {iterations.mean():.1f} iterations (linear solves) "
            f"on average and {iterations.max()} at most."
        )
        if self.summary:
            caption += " Steps cut: {cut_steps}; rejected: {rejected_steps}.".format(**self.summary)
        yield Item(caption, charts.effort(self.history, self.clock))


def _apart(ice_table: Any, thaw_depth: Any) -> bool:
    """Whether the ice table says anything that the thaw depth does not, as it does in salt."""
    return bool(((ice_table - thaw_depth).abs() > 0.05).mean() > 0.05)
