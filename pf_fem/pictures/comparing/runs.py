"""Several runs, and what they have in common: a time axis, years, lines and probes."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pf_fem.pictures.canvas import key_above, line_style
from pf_fem.pictures.clock import Clock
from pf_fem.pictures.run import Run
from pf_fem.support.units import DAY


class Runs:
    """The `named` runs. If all have dates, `offset` is each one's start (s) after the earliest."""

    def __init__(self, named: dict[str, Run]) -> None:
        self.named = named
        starts = [run.layout["start"] for run in named.values()]
        self.are_dated, self._mixed = all(starts), any(starts) and not all(starts)
        self.offset, first = dict.fromkeys(named, 0.0), None
        if self.are_dated:
            dates = [datetime.fromisoformat(start[:19]) for start in starts]
            first = min(dates).isoformat()
            seconds = ((date - min(dates)).total_seconds() for date in dates)
            self.offset = dict(zip(named, seconds, strict=True))
        self._ends = [self.offset[name] + run.seconds for name, run in named.items()]
        self.clock = Clock(first, max(self._ends))
        self.end_together = bool(np.ptp(self._ends) <= min(DAY, 1e-3 * max(self._ends)))

    def shared_ends(self) -> dict[str, float]:
        """The last moment that all runs reach, on the clock of each; nothing if they share none."""
        ends = {name: min(self._ends) - offset for name, offset in self.offset.items()}
        return ends if min(ends.values()) > 0 else {}

    def lines(self) -> dict[str, dict[str, str]]:
        """By its title, each line's name in the runs that have it.

        Lines go by name. If no run has more than one, they are all the same line, and the one line
        of a column stands beside any.
        """
        own = {name: list(run.layout["lines"]) for name, run in self.named.items()}
        every = list({line: None for lines in own.values() for line in lines})
        if every and max(map(len, own.values())) == 1:
            return {" / ".join(every): {name: lines[0] for name, lines in own.items() if lines}}
        columns = [name for name in own if self.named[name].dimension == 1 == len(own[name])]
        return {
            line: {
                name: lines[0] if name in columns else line
                for name, lines in own.items()
                if name in columns or line in lines
            }
            for line in every
            if any(line in own[name] for name in own if name not in columns)
        }

    def probes(self) -> dict[str, list[str]]:
        """By its name, the runs that have each probe. Those that most runs share come first."""
        found: dict[str, list[str]] = {}
        for name, run in self.named.items():
            for probe in run.layout["probes"]:
                found.setdefault(probe, []).append(name)
        return dict(sorted(found.items(), key=lambda item: -len(item[1])))

    def years(self, name: str, line: str) -> pd.DataFrame:
        """The whole years of a run's line. Unless all runs have dates, they count from 1."""
        run = self.named[name]
        whole = run.years(line, whole=True)
        if self.are_dated or not len(whole):
            return whole
        return whole.assign(year=whole["year"] - run.years(line)["year"].min() + 1)

    def style(self, name: str) -> dict[str, Any]:
        """A run's colour and dashes, which are the same in every chart."""
        return line_style(list(self.named).index(name))

    def name_in(self, figure: Figure, shown: Any) -> Figure:
        """Give `figure` a legend of the runs that are `shown`."""
        names = [name for name in self.named if name in shown]
        key_above(figure, [Line2D([], [], lw=1.8, **self.style(name)) for name in names], names)
        return figure

    def notices(self) -> Iterator[str]:
        """What makes the comparison less than like for like, and each run's own warnings."""
        if self._mixed:
            yield "Only some of the runs have dates, so time counts from the start of each."
        if not self.end_together:
            yield "The runs end at different times."
        if len({run.layout.get("year_start") or 1 for run in self.named.values()}) > 1:
            yield "The runs' years begin in different months, as output.year_start says."
        for kind in ("probes", "lines"):
            places: dict[str, set[str]] = {}
            for run in self.named.values():
                for name, place in run.case.tables.get("output", {}).get(kind, {}).items():
                    places.setdefault(name, set()).add(str(sorted(place.items())))
            if moved := [name for name, found in places.items() if len(found) > 1]:
                yield f"These {kind} are not at the same place in every run: {', '.join(moved)}."
        owners: dict[str, list[str]] = {}
        for name, run in self.named.items():
            for notice in run.notices():
                owners.setdefault(notice, []).append(name)
        for notice, names in owners.items():
            yield f"{'All runs' if names == list(self.named) else ', '.join(names)}: {notice}"
