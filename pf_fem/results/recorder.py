"""Everything that is noted after each step: probes, the history, lines and the borehole."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from pf_fem.case.observations import misfit, paired
from pf_fem.results import years
from pf_fem.results.files import replace_file
from pf_fem.results.folder import FORMAT_VERSION
from pf_fem.results.lines import Lines
from pf_fem.results.migration import widen_tables
from pf_fem.results.places import boundary_places
from pf_fem.results.sites import Sites
from pf_fem.results.tables import GrowingFile, csv_row, date_at, number_rows, read_csv
from pf_fem.solver.past import Steps
from pf_fem.solver.stepper import Stepper
from pf_fem.support.parallel import together
from pf_fem.support.typing import Floats

PROFILES = 2000
"""About how many profiles along each line are kept for pictures."""
YEARLY = {
    "annual.csv": list(years.UNITS),
    "annual_profiles.csv": ["depth", "minimum", "mean", "maximum", "zero_curtain_days"],
}


class Recorder:
    """Rank 0 holds the files. Every method must be called on all ranks."""

    def __init__(self, folder: Path, stepper: Stepper, sites: Sites) -> None:
        self._folder, self._stepper, self._sites = folder, stepper, sites
        model = stepper.model
        self._case, self._comm = model.case, model.domain.comm
        self._lines = lines = Lines(stepper, sites)
        self._history, self._years = lines.history, lines.years
        self._places = boundary_places(model)
        self._files: dict[str, GrowingFile] = {}
        self._time, self._next_profile = 0.0, 0.0
        self._profile_gap = model.case.time.duration / PROFILES

    def layout(self) -> dict[str, Any]:
        """What a reader needs to make sense of the files."""
        case, sites, domain = self._case, self._sites, self._stepper.model.domain
        return {
            "dimension": domain.dimension,
            "axisymmetric": domain.axisymmetric,
            "start": case.time.start and case.time.start.isoformat(),
            "year_start": case.output.year_start,
            "materials": list(case.materials),
            "boundaries": list(case.boundaries),
            "boundary_places": self._places,
            "probes": list(case.output.probes),
            "lines": {name: depths.tolist() for name, depths in sites.line_depths.items()},
            "borehole": sites.borehole.depths.tolist() if sites.borehole else [],
        }

    def open(self, saved: dict[str, Any] | None = None, statistics: Floats | None = None) -> None:
        """Begin the files, or continue them from what `save` gave."""
        case, sites = self._case, self._sites
        date = ["date"] if case.time.start else []
        probes = [n + kind for n in case.output.probes for kind in ("", "_liquid_fraction")]
        columns: dict[str, list[Any]] = {
            "probes.csv": ["time", *date, *probes],
            "history.csv": [*self._history.columns, *date],
        }
        if sites.lines:
            columns |= {name: ["line", "year", *names] for name, names in YEARLY.items()}
            columns["annual.csv"] = ["line", "year", *years.units_of(case)]
        if self._lines.subsidence:
            columns |= self._lines.subsidence.tables
        if sites.borehole:
            columns["borehole.csv"] = ["time", *sites.borehole.depths.tolist()]
        headers = {name: csv_row(names) for name, names in columns.items()}
        headers |= {"profiles.bin": b""} if sites.lines else {}
        with together(self._comm):
            if self._comm.rank == 0:
                lengths = saved["lengths"] if saved else {}
                if saved and "format" not in saved:
                    lengths = widen_tables(self._folder, lengths, columns, case.time.start)
                for name, header in headers.items():
                    self._files[name] = GrowingFile(self._folder / name, header, lengths.get(name))
        self._history.begin()
        if saved and statistics is not None:
            self._time, self._next_profile = self._stepper.time, saved["next_profile"]
            self._years.restore(saved["years"], statistics)

    def record(self, steps: Steps) -> None:
        """Note the ends of some steps, which follow those noted before."""
        sampled = self._sites.sampler(steps)
        history, new_year = self._lines.follow(self._time, steps, sampled)
        begin, self._time = self._time, steps.time[-1].item()
        with together(self._comm):
            if self._files and (subsidence := self._lines.subsidence):
                for name, rows in subsidence.profiles(begin, self._time).items():
                    self._files[name].append(rows)
            if self._files:
                self._write(steps, sampled, history)
            if self._files and new_year:
                self._write_years()
            elif new_year:
                self._years.rows()  # Every rank lets go of the years that are done.

    def _write(self, steps: Steps, sampled: Floats, history: Floats) -> None:
        sites, files, start = self._sites, self._files, self._case.time.start
        times, temperature = steps.time[:, None], sampled[:, 0]
        dates = [[date_at(start, time).encode() for time in steps.time.tolist()]] if start else []
        probes = sampled[:, :, sites.probes].transpose(0, 2, 1).reshape(len(times), -1)
        files["probes.csv"].append(number_rows(times, *dates, probes))
        counts = steps.iterations[:, None]
        files["history.csv"].append(number_rows(times, counts, history[:, 2:], *dates))
        if sites.borehole:
            files["borehole.csv"].append(number_rows(times, temperature[:, sites.sensors]))
        while sites.lines and (n := steps.time.searchsorted(self._next_profile)) < len(times):
            files["profiles.bin"].append(
                np.append(times[n], temperature[n, self._lines.points]).astype("<f8").tobytes()
            )
            self._next_profile = steps.time[n].item() + self._profile_gap

    def _write_years(self, unfinished: bool = False) -> None:
        for name, rows in zip(YEARLY, self._years.rows(unfinished), strict=True):
            self._files[name].append(rows)
            self._files[name].flush()

    def save(self) -> tuple[dict[str, Any], Floats]:
        """Bring the files up to date. Returns what `open` needs to continue, valid on rank 0."""
        with together(self._comm):
            lengths = {name: file.flush(durably=True) for name, file in self._files.items()}
        numbers, statistics = self._years.save()
        return {
            "format": FORMAT_VERSION,
            "lengths": lengths,
            "next_profile": self._next_profile,
            "years": numbers,
        }, statistics

    def finish(self) -> None:
        """After the last `save`, add the years that a resume would change. Rank 0 only."""
        if self._sites.lines:
            self._write_years(unfinished=True)

    def compare(self) -> dict[str, Any] | None:
        """The misfit to the observations, after `save`; it also writes the pairs. Rank 0 only."""
        if not (borehole := self._sites.borehole):
            return None
        table = read_csv(self._folder / "borehole.csv").to_numpy()
        model = table[:, 0], table[:, 1:]
        rows = [csv_row(["depth", "time", "measured", "modelled"])]
        for depth, *columns in paired(borehole, *model):
            rows.append(number_rows(np.column_stack(np.broadcast_arrays(depth, *columns))))
        replace_file(self._folder / "comparison.csv", b"".join(rows))
        by_depth = misfit(borehole, *model)
        count = sum(row["count"] for row in by_depth)
        found = [row for row in by_depth if row["count"]]
        squares = sum(row["count"] * row["rmse"] ** 2 for row in found)
        bias = sum(row["count"] * row["bias"] for row in found)
        overall = (math.sqrt(squares / count), bias / count) if count else (None, None)
        return {"count": count, "rmse": overall[0], "bias": overall[1], "by_depth": by_depth}

    def close(self) -> None:
        """Release the files."""
        for file in self._files.values():
            file.close()
