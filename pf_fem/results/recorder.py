"""Everything that is noted after each step: probes, the history, lines and the borehole."""

import math
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from pf_fem.case.observations import misfit, paired
from pf_fem.results import years
from pf_fem.results.files import replace_file
from pf_fem.results.sites import Sites
from pf_fem.results.tables import GrowingFile, csv_row, read_csv
from pf_fem.solver.stepper import Stepper
from pf_fem.support.compiled import compiled
from pf_fem.support.parallel import reduce, together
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
        self._volume = model.domain.geometry.volume[: model.domain.geometry.owned]
        first = sites.probes.stop
        self._lines = slice(first, first + sum(map(len, sites.line_depths.values())))
        self._years = years.Years(model.case.time.start, sites.line_depths)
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
            "materials": list(case.materials),
            "boundaries": list(case.boundaries),
            "probes": list(case.output.probes),
            "lines": {name: depths.tolist() for name, depths in sites.line_depths.items()},
            "borehole": sites.borehole.depths.tolist() if sites.borehole else [],
        }

    def open(self, saved: dict[str, Any] | None = None, statistics: Floats | None = None) -> None:
        """Begin the files, or continue them from what `save` gave."""
        case, sites = self._case, self._sites
        clock = ["time", "date"] if case.time.start else ["time"]
        probes = [n + kind for n in case.output.probes for kind in ("", "_liquid_fraction")]
        history = ["iterations", "thawed_volume", "stored_heat", "source_heat"]
        history += [f"boundary_heat:{name}" for name in case.boundaries]
        history += [f"thaw_depth:{name}" for name in sites.lines]
        headers = {
            "probes.csv": csv_row(clock + probes),
            "history.csv": csv_row(["time", *history]),
        }
        if sites.lines:
            headers["profiles.bin"] = b""
            headers |= {
                name: csv_row(["line", "year", *columns]) for name, columns in YEARLY.items()
            }
        if sites.borehole:
            headers["borehole.csv"] = csv_row(["time", *sites.borehole.depths.tolist()])
        with together(self._comm):
            for name, header in headers.items() if self._comm.rank == 0 else ():
                length = saved["lengths"][name] if saved else None
                self._files[name] = GrowingFile(self._folder / name, header, length)
        if saved and statistics is not None:
            self._time, self._next_profile = self._stepper.time, saved["next_profile"]
            self._years.restore(saved["years"], statistics)

    def record(self) -> None:
        """Note the stepper's present state."""
        values = self._sites.sampler()
        thawed = _thawed_volume(self._stepper.past.temperature, self._volume)
        if self._comm.size > 1:
            thawed = reduce(self._comm, np.array([thawed])).item()
        with together(self._comm):
            if self._files:
                self._write(values, thawed)

    def _write(self, values: Floats, thawed: float) -> None:
        sites, files, start = self._sites, self._files, self._case.time.start
        time, energy, temperature = self._stepper.time, self._stepper.energy, values[0]
        date = [(start + timedelta(seconds=time)).isoformat()] if start else []
        files["probes.csv"].append(_row(time, *date, *values[:, sites.probes].T.ravel().tolist()))
        depths = [_thaw_depth(sites.line_depths[n], temperature[s]) for n, s in sites.lines.items()]
        iterations = self._stepper.effort.last_iterations
        heat = energy.stored, energy.sources, *energy.boundaries
        fronts = ("" if math.isnan(depth) else depth for depth in depths)
        files["history.csv"].append(_row(time, iterations, thawed, *heat, *fronts))
        if sites.lines:
            if self._years.add(self._time, time, temperature[self._lines]):
                self._write_years()
            if time >= self._next_profile:
                files["profiles.bin"].append(np.append(time, temperature[self._lines]).tobytes())
                self._next_profile = time + self._profile_gap
        if sites.borehole:
            files["borehole.csv"].append(_row(time, *temperature[sites.sensors].tolist()))
        self._time = time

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
            rows += [_row(float(depth), *row) for row in np.column_stack(columns).tolist()]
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


def _row(*cells: float | str) -> bytes:
    return (",".join(map(str, cells)) + "\n").encode()


@compiled
def _thawed_volume(temperature: Floats, volume: Floats) -> float:
    total = 0.0
    for i in range(volume.size):
        total += volume[i] if temperature[i] > 0 else 0.0
    return total


@compiled
def _thaw_depth(depth: Floats, temperature: Floats) -> float:
    """`diagnostics.thaw_depth` of one profile, cheap enough for every step."""
    for i, u in enumerate(temperature):
        if u <= 0:
            return depth[i] - (depth[i] - depth[i - 1]) * u / (u - temperature[i - 1]) if i else 0.0
    return math.nan
