"""What the ground is made of at each stage of a run. A run with no stages has just one."""

import math
from typing import NamedTuple

import numpy as np

from pf_fem.case.case import Case, blame, periods_in
from pf_fem.case.materials import Material
from pf_fem.case.periods import Period, is_limited, span
from pf_fem.mesh.domain import Domain
from pf_fem.physics.thermal import ThermalProperties
from pf_fem.support.errors import InputError
from pf_fem.support.parallel import reduce, together
from pf_fem.support.typing import Floats, Indices, Mask
from pf_fem.support.units import format_duration

NOTHING = ThermalProperties(water_content=0.0, heat_capacity=2e6, conductivity=1e-20)
"""What a cell holds while it is not there. It passes no heat, so it keeps its temperature."""


class Timetable(NamedTuple):
    """The stages, in order."""

    case: Case
    begins: Floats
    """Seconds. The first is 0, and the last may lie beyond the end of the run."""
    material: Indices
    """(stages, cells with ghosts)."""

    @property
    def absent(self) -> int:
        """The number that stands for no material."""
        return len(self.case.materials)

    def holds(self, period: Period) -> Mask:
        """In which stages a material or a condition holds."""
        since, until = span(period, self.case.time.start)
        return (since <= self.begins) & (self.begins < until)

    def when(self, stage: int | np.integer) -> str:
        """For a message; nothing if there is only one stage."""
        return f" at t = {format_duration(self.begins[stage])}" if self.begins.size > 1 else ""

    def initial_temperatures(self) -> Floats:
        """°C by the number of the material; NaN for one that gives none, and for `absent`."""
        given = [material.initial_temperature for material in self.case.materials.values()]
        return np.array([*given, None], float)

    def first_material(self) -> Indices:
        """The first that each cell holds, or −1 if it is never there."""
        there = self.material != self.absent
        first = np.take_along_axis(self.material, there.argmax(axis=0)[None], axis=0)[0]
        return np.where(there.any(axis=0), first, -1).astype(np.int32)

    def exposed(self, pairs: Indices) -> Mask:
        """(stages, pairs of cells): where one is there and the other is not."""
        gone = self.material == self.absent
        return gone[:, pairs[:, 0]] != gone[:, pairs[:, 1]]


def make_timetable(case: Case, domain: Domain) -> Timetable:
    """A material with `since` or `until` displaces one with neither. All ranks."""
    moments = {t for _, period in periods_in(case) for t in span(period, case.time.start)}
    begins = np.array([0.0, *sorted(t for t in moments if 0 < t < math.inf)])
    centre, names = domain.geometry.centre, list(case.materials)
    table = Timetable(case, begins, np.full((begins.size, len(centre)), len(names), np.int32))
    limited = np.array([*map(is_limited, case.materials.values()), False])
    by_depth = any(material.depth for material in case.materials.values())
    depth = domain.depth(centre) if by_depth else np.zeros(0)
    claimed = np.zeros(len(centre), bool)
    with together(domain.comm):
        for number in np.argsort(limited[:-1], kind="stable"):
            name, material = names[number], case.materials[names[number]]
            with blame(case, f"materials.{name}.region"):
                inside = _cells_of(material, domain, depth)
            claimed |= inside
            for stage in np.flatnonzero(table.holds(material)):
                assigned = table.material[stage]
                rival = (assigned != table.absent) & (limited[assigned] == limited[number])
                for cell in np.flatnonzero(inside & rival)[:1]:
                    raise InputError(
                        f"the cell at {domain.describe_point(centre[cell])} has two materials"
                        f"{table.when(stage)}, {names[assigned[cell]]} and {name}. Give each its "
                        f"own region or depth{', or its own time' * int(limited[number])}.",
                        key=f"materials.{name}",
                    )
                assigned[inside] = number
        for cell in np.flatnonzero(~claimed)[:1]:
            regions = [part.label for part in domain.regions if part.mask[cell]]
            within = f", in region {' and '.join(regions)}," if regions else ""
            raise InputError(
                f"the cell at {domain.describe_point(centre[cell])}{within} has no material. "
                "Add one, or widen a region or depth.",
                key="materials",
            )
    _check_counts(table, domain)
    return table


def _cells_of(material: Material, domain: Domain, depth: Floats) -> Mask:
    inside = np.ones(len(domain.geometry.centre), bool)
    if material.region:
        inside = np.any([domain.region(region) for region in material.region], axis=0)
    if material.depth:
        # Ranks must agree on a centre that lies on the limit, whatever the round-off.
        top, bottom = np.subtract(material.depth, domain.precision)
        inside &= (depth >= top) & (depth < bottom)
    return inside


def _check_counts(table: Timetable, domain: Domain) -> None:
    owned = table.material[:, : domain.geometry.owned]
    counts = np.array([np.bincount(stage, minlength=table.absent + 1) for stage in owned])
    counts = reduce(domain.comm, counts)[:, :-1]
    for stage in np.flatnonzero(~counts.any(axis=1))[:1]:
        problem = f"leave no ground at all{table.when(stage)}. Check their since and until."
        raise InputError(problem, key="materials")
    for (name, material), used in zip(
        table.case.materials.items(), counts.any(axis=0), strict=True
    ):
        # A part of a section may have no thickness, as the first of a sweep's boards has.
        regions = material.region or ()
        vanished = regions and not domain.comm.allreduce(
            sum(domain.region(r).sum() for r in regions)
        )
        if not used and not vanished:
            what = "region or depth" + ", and its until" * (material.until is not None)
            domain.doubts.append(f"materials.{name} holds no cell: check its {what}.")
