"""A sweep's `report.html` and `sensitivity.csv`, from its `sweep.nc` and `members.csv`."""

import json
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pf_fem.case.periods import is_limited
from pf_fem.pictures import ensembles
from pf_fem.pictures.chapters.lines import YEARLY
from pf_fem.pictures.chapters.outcomes import SETTLED, STAGED, decimals
from pf_fem.pictures.chapters.settlement import downwards
from pf_fem.pictures.clock import MOST_SEASONS, Clock
from pf_fem.pictures.page import MOST_PANELS, Item, cell, evenly, write_page
from pf_fem.pictures.recall import Recalled
from pf_fem.results.files import replace_file
from pf_fem.results.tables import csv_row
from pf_fem.results.years import WHOLE_YEAR
from pf_fem.studies.sweeps.members import LABEL
from pf_fem.studies.sweeps.sensitivity import shares
from pf_fem.support.environment import import_with_own_hdf5
from pf_fem.support.typing import Floats
from pf_fem.support.units import DAY, YEAR, format_duration

MOST_GROUPS, MOST_LINES, MOST_ROWS, MOST_TIMES = 8, 4, 60, 1500
HEADLINES = (
    *("active_layer_thickness", "permafrost_table", "talik_thickness"),
    *("mean_annual_ground_temperature", "mean_surface_temperature"),
)
BANDS = "Each line is a median. Its bands hold the middle 50 % and 90 % of the members."


def write_report(folder: Path, table: pd.DataFrame) -> list[str]:
    """Returns a sentence on the members that failed, and one on those that warned, if any."""
    import_with_own_hdf5("netCDF4")
    options: dict[str, Any] = {"decode_timedelta": False, "decode_times": False, "cache": False}
    with (
        xr.open_dataset(folder / "sweep.nc", **options) as data,
        warnings.catch_warnings(action="ignore", category=RuntimeWarning),  # Means of no values.
    ):
        page = _Page(data, table, any(map(is_limited, Recalled(folder).materials.values())))
        rows = [page.shares.columns, *page.shares.itertuples(index=False)]
        replace_file(folder / "sensitivity.csv", b"".join(map(csv_row, rows)))
        write_page(folder, page.facts(), notices := list(page.notices()), page.sections())
    return notices


def _short(key: str) -> str:
    return key.removeprefix("parameters.")


def _text(value: Any) -> str:
    return (
        "" if pd.isna(value) else f"{value:.4g}" if isinstance(value, float) else f"{value!s:.60}"
    )


def _alike(thaw: Floats, layer: Floats) -> bool:
    """Whether the thaw depth is the active layer, as it is where no talik has formed."""
    return np.allclose(thaw, layer, rtol=0, atol=0.02, equal_nan=True)


class _Page:
    def __init__(self, data: xr.Dataset, table: pd.DataFrame, is_staged: bool) -> None:
        self.data, self.table = data, table
        self.finished = (table["status"] == "finished").to_numpy()
        self.keys: list[str] = json.loads(data.attrs["keys"])
        self.time = data["time"].to_numpy()
        self.lines = data["line"].to_numpy().tolist()[:MOST_LINES]
        self.probes = data["probe"].to_numpy()[evenly(data.sizes["probe"], MOST_PANELS)].tolist()
        self.datum = STAGED * is_staged + SETTLED * ("current_settlement" in data)
        self.groups = self._groups()
        self.are_single = max(map(len, self.groups.values()), default=0) == 1
        self.outcomes = {
            name: values for name, values in self._outcomes() if np.isfinite(values).any()
        }
        self.shares = shares(table[self.keys], self.outcomes)

    def _groups(self) -> dict[str, np.ndarray]:
        """The members to draw as one: each by itself if they are few, else by scenario."""
        table = self.table[self.finished]
        few = len(table) <= MOST_GROUPS
        keys = self.keys if few else json.loads(self.data.attrs["scenario_keys"])
        labels = [
            ", ".join(f"{_short(key)} = {_text(row[key])}" for key in keys if pd.notna(row[key]))
            for row in table.to_dict("records")
        ]
        if LABEL in table and table[LABEL].nunique() == len(set(labels)):
            labels = list(map(_text, table[LABEL]))
        elif few and max(map(len, labels), default=0) > 70:
            labels = [f"member {number}" for number in table.index]
        if len(set(labels)) > MOST_GROUPS:
            labels = [""] * len(labels)
        return {one: table.index[np.equal(labels, one)].to_numpy() for one in dict.fromkeys(labels)}

    def _yearly(self, name: str, line: str) -> Floats:
        """By member and year; NaN for years that are not whole."""
        values, days = (self.data[key].sel(line=line).to_numpy() for key in (name, "days"))
        return np.where(days * DAY >= WHOLE_YEAR, values, np.nan)

    def _outcomes(self) -> Iterator[tuple[str, Floats]]:
        """One number for each member, from its last year."""
        members = np.arange(len(self.table))
        for line in self.lines if self.data.sizes["year"] else ():
            last = np.isfinite(self._yearly("days", line)).cumsum(axis=1).argmax(axis=1)
            where = f" on {line}" if self.data.sizes["line"] > 1 else ""
            for name in ("active_layer_thickness", "thaw_depth", "mean_annual_ground_temperature"):
                values = self._yearly(name, line)[members, last]
                layer = self._yearly("active_layer_thickness", line)[members, last]
                if name != "thaw_depth" or self.are_single or not _alike(values, layer):
                    yield YEARLY[name].replace(" (", f"{where} ("), values
        for name, array in self._settled().items():
            yield name, pd.DataFrame(array.to_numpy()).ffill(axis=1).iloc[:, -1].to_numpy()
        means = np.full((members.size, len(self.probes) + 1), np.nan)
        for member in members[self.finished]:
            own = self.data.isel(member=member)
            thawed = own["thawed_volume"].to_numpy()
            end = self.time[np.isfinite(thawed)][-1]
            last = (self.time > max(end - YEAR, 0)) & (self.time <= end)
            if last.any():
                probes = own["temperature"].to_numpy()[
                    :, self.data.indexes["probe"].isin(self.probes)
                ]
                weights = np.diff(self.time, prepend=0)[last]
                means[member] = *np.average(probes[last], 0, weights), thawed[last].max()
        yield from zip((f"Mean at {name} (°C)" for name in self.probes), means.T, strict=False)
        if not (self.lines and self.time[-1] >= WHOLE_YEAR and self.lines == ["column"]):
            yield "Most thawed volume", means[:, -1]
        if "rmse" in self.table:
            yield "Misfit (K)", self.table["rmse"].to_numpy(float)

    def facts(self) -> Iterator[tuple[str, str]]:
        yield "Members", f"{len(self.table):,}"
        yield "Failed", f"{np.count_nonzero(~self.finished):,}"
        yield "Keys varied", str(len(self.keys))
        since = f" from {start[:10]}" if (start := self.data.attrs.get("start")) else ""
        yield "Simulated", format_duration(self.time[-1]) + since

    def notices(self) -> Iterator[str]:
        table, warned = self.table, self.finished & self.table["message"].notna()
        for chosen, fate in ((~self.finished, "failed"), (warned, "gave a warning")):
            if chosen.any():
                first = table[chosen].iloc[0]
                yield (
                    f"{chosen.sum():,} of {len(table):,} members {fate}, as members.csv lists. "
                    f"Member {first['member']}: {first['message']}"
                )

    def sections(self) -> Iterator[tuple[str, Iterator[Item]]]:
        if self.finished.any():
            yield "Outcomes", self._summary()
            yield "Year by year", self._years()
            yield "Settlement", self._settlement()
            yield "Through time", self._times()
            yield "What matters", self._importance()
        yield "Members", self._members()

    def _explained(self, caption: str) -> str:
        return caption if self.are_single else f"{caption} {BANDS}"

    def _settled(self) -> dict[str, xr.DataArray]:
        """By where it is taken: the settlement of each member through time, if any has some."""
        found = {}
        for line in self.lines if "current_settlement" in self.data else ():
            where = f" on {line}" if self.data.sizes["line"] > 1 else ""
            found[f"Settlement{where} (m)"] = self.data["current_settlement"].sel(line=line)
        if "differential_settlement" in self.data:
            found["Differential settlement (m)"] = self.data["differential_settlement"]
        return found

    def _summary(self) -> Iterator[Item]:
        caption = "Over each member's last year"
        caption += "; the settlement at its end" if self._settled() else ""
        if self.are_single:
            members = np.concatenate(list(self.groups.values()))
            rows = [
                [name, *(cell(value, decimals(name)) for value in values[members])]
                for name, values in self.outcomes.items()
                if not self._repeats_the_thaw(name)
            ]
            yield Item(f"{caption}.{self.datum}", rows=[["Outcome", *self.groups], *rows])
            return
        rows = [["Outcome", "", "5 %", "Median", "95 %", "Members"]]
        for name, values in self.outcomes.items():
            for number, (label, members) in enumerate(self.groups.items()):
                found = np.nanquantile(values[members], [0.05, 0.5, 0.95])
                count = str(np.isfinite(values[members]).sum())
                cells = (cell(value, decimals(name)) for value in found)
                rows.append(["" if number else name, label, *cells, count])
        yield Item(f"{caption}. Only members that have a value count.{self.datum}", rows=rows)

    def _repeats_the_thaw(self, name: str) -> bool:
        thaw = self.outcomes.get(other := name.replace("Active layer", "Deepest thaw"))
        return other != name and thaw is not None and _alike(thaw, self.outcomes[name])

    def _years(self) -> Iterator[Item]:
        for line in self.lines:
            found = {YEARLY[name]: self._yearly(name, line) for name in HEADLINES}
            if self.are_single:
                thaw = self._yearly("thaw_depth", line)
                found = {YEARLY["thaw_depth"]: thaw} | found
            found = {name: values for name, values in found.items() if np.nansum(abs(values))}
            table, layer = (found.get(YEARLY[name]) for name in HEADLINES[1::-1])
            if YEARLY["talik_thickness"] not in found and table is not None and layer is not None:
                del found[YEARLY["permafrost_table"]]  # Without a talik it says nothing new.
            if self.are_single and layer is not None and _alike(thaw, layer):
                del found[YEARLY["active_layer_thickness"]]
            if found and np.isfinite(self._yearly("days", line)).any(axis=0).sum() > 1:
                figure = ensembles.by_year(self.data["year"].to_numpy(), found, self.groups)
                for axes, name in zip(figure.axes, found, strict=True):
                    if name.endswith("(m)") and name != YEARLY["talik_thickness"]:
                        downwards(axes, "")
                where = f" on the line {line}" if line != "column" else ""
                yield Item(self._explained(f"Whole years{where}."), figure)

    def _settlement(self) -> Iterator[Item]:
        kept = evenly(self.time.size, MOST_TIMES)
        if found := {name: one.to_numpy()[:, kept] for name, one in self._settled().items()}:
            clock = Clock(self.data.attrs.get("start"), self.time[-1])
            figure = ensembles.by_time(self.time[kept], found, self.groups, clock)
            for axes in figure.axes:
                downwards(axes, "")
            yield Item(self._explained("Since the start, from the melting of excess ice."), figure)

    def _times(self) -> Iterator[Item]:
        clock = Clock(self.data.attrs.get("start"), self.time[-1])
        by_year = self.time[-1] > MOST_SEASONS and np.diff(self.time).max() < YEAR / 2
        if by_year:  # Too many seasons to tell apart.
            edges = np.searchsorted(self.time, np.arange(0, self.time[-1] + DAY, YEAR))
        else:
            edges = np.append(evenly(self.time.size, MOST_TIMES), self.time.size)
        edges, weights = edges.clip(max=self.time.size), np.diff(self.time, prepend=0)

        def thinned(values: Floats) -> Floats:
            if not by_year:
                return values[edges[:-1]]
            sums = [
                np.add.reduceat(part[: edges[-1]], edges[:-1])
                for part in (values * weights, weights)
            ]
            return sums[0] / sums[1]

        def series(array: xr.DataArray) -> Floats:
            return np.array([thinned(member.to_numpy()) for member in array])

        found = {
            f"{name} (°C)": series(self.data["temperature"].sel(probe=name)) for name in self.probes
        }
        if not by_year:
            for line in self.lines:
                where = f" on {line}" if line != "column" else ""
                found[f"Thaw depth{where} (m)"] = series(
                    self.data["current_thaw_depth"].sel(line=line)
                )
        if self.lines != ["column"]:
            found["Thawed volume"] = series(self.data["thawed_volume"])
        if found:
            figure = ensembles.by_time(thinned(self.time), found, self.groups, clock)
            yield Item(
                self._explained("Yearly means." if by_year else "At the probes and lines."), figure
            )

    def _importance(self) -> Iterator[Item]:
        known = self.shares.dropna()
        if known.empty:
            yield Item("The members are too few, or too alike, to tell what each key does.")
            return
        keys = known.groupby("key")["share"].max().nlargest(MOST_PANELS).index.tolist()
        names = list(dict.fromkeys(known["outcome"]))
        if len(self.keys) > 1:
            share, sign = (
                self.shares.pivot(index="outcome", columns="key", values=what).loc[names, keys]
                for what in ("share", "sign")
            )
            yield Item(
                "The share of each outcome's variance that a key explains by itself; ↑ and ↓ tell "
                "whether the outcome rises or falls with it. A row adds up to less than 100 % "
                "where keys act together, and to more where they vary together, as fitted ones do.",
                ensembles.importance(share.rename(columns=_short), sign.to_numpy()),
            )
        leading = known[known["outcome"] == names[0]].nlargest(6, "share")["key"]
        columns = {_short(key): self.table[key] for key in leading}
        figure = ensembles.scatters(columns, self.outcomes[names[0]], names[0], self.groups)
        yield Item("The first outcome against the keys that matter most to it.", figure)

    def _members(self) -> Iterator[Item]:
        shown = self.table.sort_values("status", kind="stable")[:MOST_ROWS].drop(columns="message")
        rows = [list(map(_text, row.values())) for row in shown.to_dict("records")]
        some = (
            f"The first {MOST_ROWS}, those that failed first. "
            if len(shown) < len(self.table)
            else ""
        )
        yield Item(f"{some}All is in members.csv.", rows=[list(map(_short, shown)), *rows])
