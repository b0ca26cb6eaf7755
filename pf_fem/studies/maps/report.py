"""A map's `report.html`, from its `map.nc` and `cells.csv`. A large grid is thinned to be drawn."""

import math
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from pf_fem.pictures import ensembles
from pf_fem.pictures.chapters.lines import YEARLY
from pf_fem.pictures.page import MOST_PANELS, Item, cell, write_page
from pf_fem.results.years import WHOLE_YEAR
from pf_fem.studies.maps.dataset import FINISHED, PROBE, STATUSES
from pf_fem.studies.maps.drawing import Layer, draw
from pf_fem.support.units import DAY

MOST_DRAWN = 40_000
MOST_IN_BANDS = 400_000
"""Cells times years."""
MOST_ROWS = 30
HEADLINES = (
    *("active_layer_thickness", "mean_annual_ground_temperature", "mean_surface_temperature"),
    *("talik_thickness", "frost_depth", "permafrost_base"),
)


def write_report(folder: Path, data: xr.Dataset) -> list[str]:
    """Returns a sentence on the cells that failed, and one on those that warned, if any."""
    page = _Page(data, _first_listed(folder / "cells.csv"))
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # Means of no values.
        write_page(folder, page.facts(), notices := list(page.notices()), page.sections())
    return notices


def _first_listed(path: Path) -> pd.DataFrame:
    """The first few cells of each status. All may have warned, so the file is read in parts."""
    with pd.read_csv(path, chunksize=5000) as parts:
        kept = next(parts)
        for part in parts:
            kept = pd.concat((kept, part)).groupby("status").head(MOST_ROWS)
    return kept.sort_values("status", kind="stable").groupby("status").head(MOST_ROWS)


class _Page:
    def __init__(self, data: xr.Dataset, listed: pd.DataFrame) -> None:
        self.data, self.listed = data, listed
        self.counts = {name: int(data.attrs[f"cells_{name}"]) for name in (*STATUSES, "warned")}
        self.drawn = self._thinned(MOST_DRAWN)
        whole = np.flatnonzero(data["days"].to_numpy() * DAY >= WHOLE_YEAR)
        self.years = whole if whole.size else np.arange(data.sizes["year"])[-1:]
        self.titles = {name: YEARLY[name] for name in HEADLINES}
        if not whole.size:
            self.titles = {name: YEARLY[name] for name in ("thaw_depth", "frost_depth")}
        for name in map(str, data.data_vars) if whole.size else ():
            if name.startswith(PROBE) and len(self.titles) < MOST_PANELS:
                self.titles[name] = f"Mean at {data[name].attrs['probe']} (°C)"

    def _thinned(self, most: float) -> xr.Dataset:
        status = self.data["status"]
        long = max(sum(size > 1 for size in status.shape), 1)
        stride = math.ceil((status.size / most) ** (1 / long))
        return self.data.isel(dict.fromkeys(status.dims, slice(None, None, stride)))

    def facts(self) -> Iterator[tuple[str, str]]:
        yield "Grid", " × ".join(f"{size:,}" for size in self.data["status"].shape)
        for name in STATUSES:
            yield name.capitalize(), f"{self.counts[name]:,}"
        if (years := self.data["year"].to_numpy()).size:
            yield "Years", " to ".join(map(str, np.unique(years[[0, -1]])))

    def notices(self) -> Iterator[str]:
        run = self.counts["finished"] + self.counts["failed"]
        for name, status, fate in (
            ("failed", "failed", "failed"),
            ("warned", "finished", "gave a warning"),
        ):
            if count := self.counts[name]:
                first = self.listed[self.listed["status"] == status].iloc[0]
                yield (
                    f"{count:,} of {run:,} cells {fate}, as cells.csv lists. "
                    f"Row {first['row']}, column {first['column']}: {first['message']}"
                )

    def sections(self) -> Iterator[tuple[str, Iterator[Item]]]:
        if self.years.size:
            yield f"The ground in {self._year(-1)}", self._last_year()
            yield "Change", self._change()
        yield "Cells", self._cells()

    def _year(self, position: int) -> int:
        return int(self.data["year"][self.years[position]])

    def _mean(self, name: str, years: np.ndarray) -> np.ndarray:
        """NaN unless the cell has a value in each of the years."""
        return self.drawn[name][years].to_numpy().mean(axis=0)

    def _figure(self, layers: list[Layer], caption: str) -> Iterator[Item]:
        if layers := [layer for layer in layers if np.nansum(np.abs(layer.values))]:
            if self.drawn["status"].size < self.data["status"].size:
                caption += " The grid is thinned to be drawn."
            yield Item(caption, draw(self.drawn, layers))

    def _last_year(self) -> Iterator[Item]:
        layers = [
            Layer(title, self._mean(name, self.years[-1:]), signed="°C" in title)
            for name, title in self.titles.items()
        ]
        yield from self._figure(
            layers,
            "Grey cells ran but have no such value: the active layer, for one, needs permafrost. "
            "White ones are masked, or failed.",
        )
        rows = [["", "Least", "5 %", "Median", "95 %", "Greatest", "Share of cells"]]
        finished = max(int((self.drawn["status"] == FINISHED).sum()), 1)
        for layer in layers:
            if (known := layer.values[np.isfinite(layer.values)]).size:
                found = np.quantile(known, [0, 0.05, 0.5, 0.95, 1])
                share = f"{100 * known.size / finished:.0f} %"
                rows.append([layer.title, *(cell(value, 2) for value in found), share])
        yield Item("Among the cells drawn that have a value, each counting the same.", rows=rows)

    def _change(self) -> Iterator[Item]:
        if self.years.size < 2:
            return
        span = int(np.clip(self.years.size // 3, 1, 10))
        first, last = self.years[:span], self.years[-span:]
        names = "active_layer_thickness", "mean_surface_temperature"
        layers = [
            Layer(YEARLY[name], self._mean(name, last) - self._mean(name, first), signed=True)
            for name in names
        ]
        periods = [
            f"the mean of {self._year(a)} to {self._year(b)}" if span > 1 else str(self._year(a))
            for a, b in ((0, span - 1), (-span, -1))
        ]
        yield from self._figure(layers, f"The change from {periods[0]} to {periods[1]}.")

        some = self._thinned(max(MOST_IN_BANDS / self.years.size, 100))
        ran = (some["status"] == FINISHED).to_numpy().ravel()

        def by_cell(name: str) -> np.ndarray:
            return np.transpose([some[name][year].to_numpy().ravel()[ran] for year in self.years])

        series = {title: by_cell(name) for name, title in self.titles.items()}
        series = {key: one for key, one in series.items() if (abs(one) > 0).any(axis=0).sum() > 1}
        share = 100 * np.isfinite(by_cell("permafrost_table")).mean(axis=0)
        series["Cells with permafrost (%)"] = np.tile(share, (ran.sum(), 1))
        if ran.any():
            years, everyone = self.data["year"].to_numpy()[self.years], np.arange(ran.sum())
            yield Item(
                f"Each line is the median of {ran.sum():,} cells, or of those that have a value. "
                "Its bands hold the middle 50 % and 90 % of them.",
                ensembles.by_year(years, series, {"": everyone}),
            )

    def _cells(self) -> Iterator[Item]:
        layers = []
        for key, variable in self.drawn.data_vars.items():
            name, about = str(key), variable.attrs
            if "flag_values" in about or name.startswith("parameter_"):
                meanings = [
                    word.replace("_", " ") for word in about.get("flag_meanings", "").split()
                ]
                names = dict(zip(np.ravel(about.get("flag_values", [])), meanings, strict=True))
                title = name.replace("_", " ", 1).capitalize()
                layers.append(Layer(title, variable.to_numpy().astype(float), names=names))
        yield from self._figure(layers, "What became of each cell, and what the rasters gave it.")
        if len(shown := self.listed[:MOST_ROWS]):
            rows = [
                [str(row), str(column), cell(north, 4), cell(east, 4), *texts]
                for row, column, north, east, *texts in shown.itertuples(index=False)
            ]
            caption = "The first cells that failed or gave a warning. All are in cells.csv."
            yield Item(caption, rows=[[name.capitalize() for name in shown], *rows])
