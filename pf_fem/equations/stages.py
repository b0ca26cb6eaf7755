"""Ground that is placed, dug and replaced, and conditions that begin and end.

The mesh stays whole. A cell that is not there holds `timetable.NOTHING`, and the facets between it
and the ground are part of the skin.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pf_fem.case.case import periods_in
from pf_fem.case.periods import span
from pf_fem.equations.fields import Fields
from pf_fem.equations.forcing import Drivers
from pf_fem.equations.process import Process
from pf_fem.equations.timetable import Timetable
from pf_fem.support.parallel import reduce
from pf_fem.support.typing import Floats, Mask
from pf_fem.support.units import format_duration


class Stages(Process):
    """Moves the fields and the drivers from one stage to the next. The stepper says when."""

    marches = True

    def __init__(self, timetable: Timetable, fields: Fields, drivers: Drivers) -> None:
        self._table, self._fields, self._drivers = timetable, fields, drivers
        self._comm, self._owned = fields.domain.comm, fields.domain.geometry.owned
        self.number = 0
        """The present stage."""
        self.heat = np.zeros(1)
        """J that have come with material since t = 0, less what has gone with it."""
        self._placed_at = timetable.initial_temperatures()
        self._changes = [self._describe(stage) for stage in range(1, timetable.begins.size)]
        fields.domain.doubts += self._doubts()

    @property
    def next_time(self) -> float:
        """When the next stage begins (s). None does in a spin-up."""
        later = self._table.begins[self.number + 1 :]
        return later[0].item() if later.size and not self._drivers.spinning else np.inf

    def enter(self, stage: int) -> Mask:
        """Give the cells their materials, and the facets their conditions. Returns what changed."""
        fields, material = self._fields, self._table.material[stage]
        changed = fields.cells.material != material
        self.number, fields.cells.material[:] = stage, material
        fields.arrange(material != self._table.absent)
        self._drivers.enter(stage)
        return changed

    def next_temperature(self) -> Floats:
        """Of every cell as the next stage begins.

        Unless it has an `initial_temperature`, a material takes that of the one that it replaces,
        or else the mean of the surface that it covers.
        """
        fields, (now, then) = self._fields, self._table.material[self.number : self.number + 2]
        temperature = fields.cells.temperature.copy()
        new = (now == self._table.absent) & (then != now)
        if fields.hybrid:
            temperature[new] = self._mean_beneath(new)
        given = (then != now) & ~np.isnan(self._placed_at[then])
        return np.where(given, self._placed_at[then], temperature)

    def _mean_beneath(self, new: Mask) -> float:
        fields, skin, geometry = self._fields, self._fields.skin, self._fields.domain.geometry
        pairs, inner = (
            geometry.interior.cells[skin.buried],
            slice(geometry.exterior.cell.size, None),
        )
        facets = fields.grid.skin_facet[inner]
        covered = new[pairs].any(axis=1) & fields.present[pairs].any(axis=1)
        area = skin.area[inner] * (covered & fields.counted[inner])
        volume = (geometry.volume * fields.present)[: self._owned]
        on_facets, in_cells = (
            fields.facet_temperature[facets],
            fields.cells.temperature[: volume.size],
        )
        sums = np.array([[area @ on_facets, area.sum()], [volume @ in_cells, volume.sum()]])
        surface, ground = reduce(self._comm, sums)
        return np.divide(*(surface if surface[1] else ground))

    def notes(self) -> list[str]:
        """A sentence on each stage after the first."""
        stages = zip(self._table.begins[1:], self._changes, strict=True)
        return [f"At t = {format_duration(t)}: {'; '.join(changes)}." for t, changes in stages]

    def _describe(self, stage: int) -> list[str]:
        table, kinds = self._table, self._table.absent + 1
        before, after = table.material[stage - 1 : stage + 1, : self._owned]
        counts = reduce(self._comm, np.bincount(kinds * before + after, minlength=kinds**2))
        names, changes = [*table.case.materials, None], []
        for old, new in np.argwhere(counts.reshape(kinds, kinds) * (1 - np.eye(kinds))):
            was, becomes = names[old], names[new]
            if was and becomes:
                changes.append(f"{becomes} replaces {was}")
            elif was:
                changes.append(f"{was} is dug out")
            else:
                u = self._placed_at[new]
                at = "the temperature of the surface beneath" if np.isnan(u) else f"{u:g} °C"
                changes.append(f"{becomes} is placed at {at}")
        for name, boundary in table.case.boundaries.items():
            held, holds = table.holds(boundary)[stage - 1 : stage + 1]
            changes += [f"{name} {'begins' if holds else 'ends'}"] if held != holds else []
        return changes or ["nothing changes"]

    def _doubts(self) -> Iterator[str]:
        case = self._table.case
        for key, period in periods_in(case):
            since, until = span(period, case.time.start)
            if since >= case.time.duration:
                yield f"{key}.since lies at or beyond the end of the run, so it never holds."
            if until <= 0:
                yield f"{key}.until lies at or before the start of the run, so it never holds."
            if since == 0 and (case.spinup or case.initial.temperature == "steady"):
                yield (
                    f"{key}.since is the start of the run, so it also holds while the initial "
                    'state is found. To add it afterwards, make it later, such as "1 d".'
                )

    def rewind(self) -> None:
        self.heat[:] = 0

    def numbers(self) -> dict[str, Any]:
        return {"stage": self.number, "heat": self.heat.item()}

    def restore(self, numbers: dict[str, Any]) -> None:
        self.heat[:] = numbers["heat"]

    def state(self) -> dict[str, Floats]:
        # A resume has no use for it, but a run that starts from this one has.
        return {"material": self.outputs()["material"].astype(float)}

    def identity(self) -> dict[str, Any]:
        return {"the stages": self.notes()}

    def outputs(self) -> dict[str, Floats]:
        return {"material": np.where(self._fields.present, self._fields.cells.material, -1.0)}

    def traces(self) -> dict[str, Floats]:
        return {"material_heat": self.heat}

    def columns(self) -> list[str]:
        return ["material_heat"]

    def rows(self, traces: dict[str, Floats]) -> list[Floats]:
        return [traces["material_heat"][:, 0]]

    def summary(self) -> dict[str, Any]:
        stages = zip(self._table.begins[1:].tolist(), self._changes, strict=True)
        return {"stages": [{"time": time, "changes": changes} for time, changes in stages]}
