"""What the snapshots of a 2D or 3D run hold: its stages, its watched places, its deepest thaw."""

from functools import cached_property
from typing import Any

import numpy as np
import pyvista as pv

from pf_fem.pictures.canvas import palette_of
from pf_fem.pictures.cuts import Cut
from pf_fem.pictures.run import Run
from pf_fem.support.typing import Floats
from pf_fem.support.units import YEAR


class Ground:
    """A block is drawn in a vertical cut `at` the y of its first line or probe, or its middle."""

    def __init__(self, run: Run) -> None:
        self.run, self.last = run, run.result.fields()
        self.palette = palette_of(len(run.layout["materials"]))
        self.axes = "radius" if run.layout["axisymmetric"] else "x", "elevation"
        output = run.case.parts.get("output")
        self.probes: dict[str, Any] = dict(output.probes) if output else {}
        self.lines: dict[str, Any] = dict(output.lines) if output else {}
        if borehole := run.case.parts.get("observations"):
            places = [(line.x, line.y) for line in self.lines.values()]
            self.lines |= {} if (borehole.x, borehole.y) in places else {"borehole": borehole}
        self.at: float | None = None
        if run.dimension == 3:
            watched = (*self.lines.values(), *self.probes.values())
            self.at = watched[0].y if watched else self.last.center[1]
        self.where = "" if self.at is None else f" in the cut at y = {self.at:.10g} m"

    def cut(self, grid: pv.UnstructuredGrid, *names: str) -> Cut:
        """The drawing of a snapshot, with these arrays."""
        return Cut(grid, *names, at=self.at)

    @cached_property
    def whole(self) -> Cut:
        """Of the whole mesh, from whose surface depths count at every stage."""
        return self._holding(np.zeros(self.last.n_cells, np.int32))

    def in_cut(self, places: dict[str, Any]) -> dict[str, Any]:
        """Those of some probes or lines that the drawing shows."""
        return {name: one for name, one in places.items() if self.at in (None, one.y)}

    def probe_points(self) -> dict[str, Floats]:
        """Where in the drawing each of its probes lies."""
        points = {}
        for name, probe in self.in_cut(self.probes).items():
            height = probe.y if self.at is None and probe.y is not None else probe.z
            height = self.whole.ends(probe.x)[1] - probe.depth if height is None else height
            points[name] = np.array([probe.x, height])
        return points

    def stages(self) -> list[tuple[float, Cut]]:
        """When (s) each stage that the run has reached began, and its drawing."""
        begins = [0.0, *(stage["time"] for stage in self.run.stages)]
        materials = self.last.cell_data["stages"].T
        return [
            (begin, self._holding(material))
            for begin, material in zip(begins, materials, strict=False)
        ]

    def _holding(self, material: np.ndarray) -> Cut:
        grid = self.last.copy()
        grid.cell_data["material"] = material
        return self.cut(grid)

    def most_thawed(self) -> float:
        """The time (s) of the most thawed snapshot in the run's second half."""
        late = self.run.snapshots[len(self.run.snapshots) // 2 :]
        return late[np.interp(late, self.run.time, self.run.history["thawed_volume"]).argmax()]

    @property
    def knows_every_step(self) -> bool:
        """Whether the run kept each cell's warmest temperature. Older results did not."""
        return "warmest" in self.last.cell_data

    @property
    def knows_last_stage(self) -> bool:
        """Whether it has stages, and kept the same of the last alone."""
        return bool(self.run.stages) and "warmest_of_stage" in self.last.cell_data

    def thaw_of_last_stage(self) -> Floats:
        """The envelope of that stage's thaw, as (lines, 2, 2)."""
        return self.cut(self.last, "warmest_of_stage").level("warmest_of_stage")

    def warmest(self, times: list[float]) -> list[pv.UnstructuredGrid]:
        """The snapshots at rising `times` (s), with the array `warmest` of the run so far."""
        result = self.run.result
        if self.knows_every_step:
            return [result.fields(time) for time in times]
        found, warmest = [], np.full(self.last.n_cells, np.nan)
        for time in self.run.snapshots:
            grid = result.fields(time)
            grid.cell_data["warmest"] = warmest = np.fmax(warmest, grid["temperature"])
            found += [grid] if time in times else []
        return found

    def milestones(self) -> list[float]:
        """Up to four times (s) of snapshots, spread over the run, and a year or more apart."""
        times = np.array(self.run.snapshots)
        count = int(np.clip(times[-1] // YEAR, 1, 4))
        wanted = times[-1] * np.arange(1, count + 1) / count
        return np.unique(times[times.searchsorted(wanted * (1 - 1e-9))]).tolist()
