"""A result folder as the report and a comparison see it: each file read once, if it is there."""

from collections.abc import Iterator
from copy import copy
from datetime import datetime
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from pf_fem.case.periods import Period, span
from pf_fem.pictures.clock import Clock, describe_time
from pf_fem.pictures.recall import Recalled
from pf_fem.results.result import Result
from pf_fem.results.stored import Stored
from pf_fem.support.units import DAY, format_duration

WHOLE_YEAR_DAYS = 364


class Run:
    """`seconds` is how far the run has got. What it does not have yet is empty."""

    def __init__(self, result: Result) -> None:
        self.result, self.folder = result, result.folder
        self.stored = Stored(self.folder)
        self.layout = self.stored.layout
        self.dimension: int = self.layout["dimension"]
        self.summary: dict[str, Any] = result.summary if self.has("summary.json") else {}
        self.history = result.history
        self.time = self.history["time"].to_numpy(float)
        self.seconds = float(self.time[-1]) if self.time.size else 0.0
        self.clock = Clock(self.layout["start"], self.seconds)
        self.is_long = self.clock.smears(self.time)
        self.case = Recalled(self.folder)
        self.stages = [one for one in self.summary.get("stages", ()) if one["time"] < self.seconds]

    def until(self, seconds: float) -> Self:
        """The run's tables as they would be had it ended then, less any part of a year."""
        if seconds >= self.seconds * (1 - 1e-9):
            return self
        part, latest = copy(self), seconds * (1 + 1e-9)
        part.history = self.history[self.time <= latest]
        part.time = self.time[self.time <= latest]
        part.probes = self.probes[self.probes["time"] <= latest]
        ends = DAY * self._annual["days"].astype(float).groupby(self._annual["line"]).cumsum()
        part._annual = self._annual[ends <= latest]
        part.seconds = float(part.time[-1])
        part.stages = [stage for stage in self.stages if stage["time"] < part.seconds]
        part.summary = {key: item for key, item in self.summary.items() if key != "observations"}
        return part

    def has(self, name: str) -> bool:
        """Whether the folder has this file."""
        return (self.folder / name).exists()

    @cached_property
    def probes(self) -> pd.DataFrame:
        """`probes.csv`."""
        return self.result.probes

    @cached_property
    def snapshots(self) -> list[float]:
        """The times (s) of the fields that can be drawn: a column has none."""
        return self.result.times if self.dimension > 1 and self.has("fields.xdmf") else []

    @cached_property
    def _annual(self) -> pd.DataFrame:
        if self.has("annual.csv") and self.has("annual_profiles.csv"):
            return self.result.annual
        return pd.DataFrame(columns=["line", "year", "days"])

    def years(self, line: str, whole: bool = False) -> pd.DataFrame:
        """A line's rows of `annual.csv`, or only those of `whole` years."""
        rows = self._annual[self._annual["line"] == line]
        return rows[rows["days"] >= WHOLE_YEAR_DAYS] if whole else rows

    def columns(self, prefix: str) -> dict[str, pd.Series]:
        """The history's columns `prefix`:NAME, by name."""
        found = (str(column).partition(":") for column in self.history)
        return {name: self.history[f"{prefix}:{name}"] for key, _, name in found if key == prefix}

    def when(self, seconds: float) -> str:
        """A date, or else the time since the start."""
        return describe_time(seconds, self.layout["start"])

    def span(self, period: Period) -> tuple[float, float]:
        """From when and until when (s) a material or a condition holds."""
        start = self.layout["start"]
        return span(period, datetime.fromisoformat(start) if start else None)

    def period(self, period: Period) -> str:
        """The same in words. They are empty if it always holds."""
        moments = zip(("from", "until"), self.span(period), strict=True)
        return " ".join(f"{word} {self.when(time)}" for word, time in moments if np.isfinite(time))

    def per_metre(self, unit: str) -> str:
        """The `unit` of an amount: a mesh that lacks dimensions gives it per metre of them."""
        return unit + ("/m²", "/m", "")[2 if self.layout["axisymmetric"] else self.dimension - 1]

    def facts(self) -> Iterator[tuple[str, str]]:
        """What kind of run it is, and how it went."""
        layout, summary = self.layout, self.summary
        shape = "axisymmetric" if layout["axisymmetric"] else f"{self.dimension}D"
        yield "Mesh", f"{shape}, {summary['cells']:,} cells" if summary else shape
        since = f" from {layout['start'][:10]}" if layout["start"] else ""
        yield "Simulated", format_duration(self.seconds) + since
        if (misfit := summary.get("observations")) and misfit["count"]:
            yield "Misfit (RMSE)", f"{misfit['rmse']:.2f} K"
        if "differential_settlement" in self.history and self.time.size:
            differential = self.history["differential_settlement"].iloc[-1]
            yield "Differential settlement", f"{differential:.3f} m"
        if spinup := summary.get("spinup"):
            yield "Spin-up", f"{spinup['cycles']} cycles"
        if summary:
            yield "Energy error", f"{summary['energy_error']:.1e}"
            ranks = f" on {summary['ranks']} ranks" if summary["ranks"] > 1 else ""
            yield "Computed in", format_duration(summary["seconds"]["total"]) + ranks

    def notices(self) -> Iterator[str]:
        """What a reader must know before trusting it."""
        reached = format_duration(self.seconds)
        if not self.summary:
            yield f"The run is still going, or was killed. This page shows its first {reached}."
        elif self.summary["status"] != "finished":
            yield f"The run {self.summary['status']} after {reached}, before its end."
        if not self.summary.get("spinup", {}).get("converged", True):
            yield "The spin-up did not reach its tolerance."
        yield from self.summary.get("warnings", ())
