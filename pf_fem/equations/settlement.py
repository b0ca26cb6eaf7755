"""Which cells hold excess ice, and how far the ground sinks as it melts.

The melting itself is in `physics/excess_ice.py`. A point sinks by the thickness of the ice that has
gone from straight beneath it since t = 0.
"""

from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import fem

from pf_fem.case.case import Case
from pf_fem.equations.fields import Fields
from pf_fem.equations.forcing import Drivers
from pf_fem.equations.process import Process
from pf_fem.mesh.verticals import Crossings, Solids, beneath, crossings, solids_of
from pf_fem.physics.excess_ice import ICE_DENSITY, MELTING_RANGE, melt
from pf_fem.support.compiled import bind, compiled
from pf_fem.support.parallel import reduce
from pf_fem.support.typing import Floats, Mask

MOST_LOSSES = 3
"""While a start is sought, a cell at the edge of the thaw may thaw with its ice and stay frozen
without. One that has lost it so often does not get it back."""


class Settlement(Process):
    """Ground that is thawed at the start, or thaws in the periodic state, has no excess ice."""

    marches = True

    def __init__(self, case: Case, fields: Fields, drivers: Drivers) -> None:
        self._domain, self._cells, self._drivers = fields.domain, fields.cells, drivers
        self._comm, self._owned = fields.domain.comm, fields.domain.geometry.owned
        self._ice, self._melted = fields.cells.excess_ice, fields.cells.melted
        self._given = self._of_materials()
        self._offset = np.zeros_like(self._ice)
        """What makes a cell's thaw strain count from t = 0, through changes of its material."""
        self._losses = np.zeros_like(self._ice)
        self._inherited: tuple[Mask, Floats] | None = None
        self._fresh = False
        self._water = np.array([*(each.water_content for each in case.materials.values()), 0.0])

        self.surface = np.zeros((0, 3))
        """The centres of the surface's facets, on all ranks. A column has none."""
        if (domain := fields.domain).dimension > 1:
            fields.sideways = fem.Function(fields.space, name="sideways")
            (sideways := fields.sideways.x.array)[:] = 1
            # A column must have no `iterate`, or it could not march. The Jacobian lacks this
            # change, which costs iterations; but to lag it by a step would cost accuracy.
            state = fields.cells.temperature, self._ice, self._melted
            self.iterate = bind(_narrow, *state, sideways)  # type: ignore[method-assign]
            mine = domain.geometry.exterior_centre[domain.surface.outermost(100 * domain.precision)]
            centres = np.concatenate(self._comm.allgather(mine))
            # Round-off differs with the ranks, and must not decide the order.
            places = np.round((centres - centres.min(axis=0)) / (1e3 * domain.precision))
            self.surface = centres[np.lexsort(places.T[::-1])]
        self._lines: dict[str, Floats] = {}
        self._latest = np.zeros(len(self.surface))

    def watch(self, lines: dict[str, Floats]) -> None:
        """Also report on some vertical `lines`, each given by the point at its top."""
        self._lines, self._latest = lines, np.zeros(len(lines) + len(self.surface))
        vars(self).pop("_beneath", None)

    @property
    def profile(self) -> Floats:
        """The settlement (m) at each point of the `surface`, after the last of `rows`."""
        return self._latest[len(self._lines) :]

    def inherit(self, kept: Mask, melted: Floats) -> None:
        """Start from another run's ice: whether each cell had any, and the share that melted."""
        self._inherited = kept, melted

    # Which cells hold ice

    def start(self) -> None:
        thawed, self._fresh = self._cells.temperature > -MELTING_RANGE, True
        if self._inherited:
            kept, melted = self._inherited
            self._ice[:] = self._given * kept * ((melted > 0) | ~thawed)
            self._melted[:] = melted
        else:
            self._choose(thawed, may_return=True)

    def rewind(self) -> None:
        if self._fresh:
            self._losses[:], self._fresh = 0, False
        else:
            # Ice that came back after the last cycle would not have been put to the test.
            thawed = (self._melted > 0) | (self._cells.temperature > -MELTING_RANGE)
            self._choose(thawed, may_return=self._drivers.spinning)
        # A start can be warmer than the run that it came from, and that is no settlement either.
        warmth = np.minimum(1 + self._cells.temperature / MELTING_RANGE, 1)
        np.maximum(self._melted, warmth * (self._given > 0), out=self._melted)
        self._offset[:], self._latest[:] = -self._ice * self._melted, 0
        vars(self).pop("_beneath", None)

    def _choose(self, thawed: Mask, may_return: bool) -> None:
        held = self._ice > 0
        self._losses += held & thawed
        allowed = held | (may_return & (self._losses < MOST_LOSSES))
        self._ice[:], self._melted[:] = self._given * (allowed & ~thawed), 0

    def rearrange(self, changed: Mask) -> None:
        """New ground brings its own ice. Where one icy material replaces another, none returns."""
        strain, before, self._given = self._strain(), self._given, self._of_materials()
        goes_on = (before > 0) & (self._given > 0)
        holds = np.where(goes_on, self._ice > 0, self._cells.temperature <= -MELTING_RANGE)
        self._ice[changed] = (self._given * holds)[changed]
        self._melted[changed & ~goes_on] = 0
        self._offset[changed] = (strain - self._ice * self._melted)[changed]
        vars(self).pop("_beneath", None)

    def _of_materials(self) -> Floats:
        return self._cells.laws["excess_ice"]["share"][self._cells.material]

    def begin(self, begin: float, end: float) -> None:
        self.iterate()

    def state(self) -> dict[str, Floats]:
        return {
            "excess_ice": self._ice,
            "excess_ice_melted": self._melted,
            "excess_ice_losses": self._losses,
            "thaw_strain_offset": self._offset,
        }

    def restore(self, numbers: dict[str, Any]) -> None:
        vars(self).pop("_beneath", None)
        self._sunk(self._melted[None])

    # How far the ground has sunk

    def _strain(self) -> Floats:
        return self._ice * self._melted + self._offset

    @cached_property
    def _beneath(self) -> Crossings:
        """Of the lines, then of the surface's points, with the owned cells that can have sunk."""
        cells = np.flatnonzero(((self._ice > 0) | (self._offset != 0))[: self._owned])
        return beneath(self._domain, np.vstack((*self._lines.values(), self.surface)), cells)

    def _sunk(self, melted: Floats) -> Floats:
        """(steps, points), from a row of `melted` for each step."""
        sunk = np.zeros((len(melted), self._latest.size))
        _add_up(self._beneath, self._ice, self._offset, melted, sunk)
        self._latest = reduce(self._comm, sunk)[-1].copy()
        return sunk

    def outputs(self) -> dict[str, Floats]:
        domain, strain = self._domain, self._strain()[: self._owned]
        cells = np.flatnonzero(strain)
        # The ground beneath a cell may belong to any rank.
        gathered = self._comm.allgather((strain[cells], *solids_of(domain, cells)))
        strain, *solids = map(np.concatenate, zip(*gathered, strict=True))
        sunk, centres = np.zeros(self._owned), domain.geometry.centre[: self._owned]
        for line, cell, length in crossings(domain, centres, Solids._make(solids)):
            np.add.at(sunk, line, length * strain[cell])
        return {"settlement": sunk, "excess_ice": self._ice * (1 - self._melted)}

    def traces(self) -> dict[str, Floats]:
        return {"melted": self._melted}

    def columns(self) -> list[str]:
        overall = ["greatest_settlement", "differential_settlement"] if self.surface.size else []
        return [*(f"settlement:{name}" for name in self._lines), *overall]

    def rows(self, traces: dict[str, Floats]) -> list[Floats]:
        lines, surface = np.split(self._sunk(traces["melted"]).T, [len(self._lines)])
        return [*lines, *((surface.max(axis=0), np.ptp(surface, axis=0)) if surface.size else ())]

    def more_ice(self, liquid_fraction: Floats, traces: dict[str, Floats]) -> Floats:
        """For each step: the excess ice, less the pore ice that it displaces (m³ of water)."""
        volume = (self._domain.geometry.volume * self._ice)[: self._owned]
        pores = volume * self._water[self._cells.material[: self._owned]]
        excess = ICE_DENSITY * (1 - traces["melted"][:, : self._owned]) @ volume
        return reduce(self._comm, excess - (1 - liquid_fraction[:, : self._owned]) @ pores)

    def summary(self) -> dict[str, Any]:
        found: dict[str, Any] = {
            "lines": dict(zip(self._lines, self._latest.tolist(), strict=False))
        }
        if (profile := self.profile).size:
            place = self.surface[profile.argmax(), : self._domain.dimension - 1]
            found |= {"greatest": profile.max(), "greatest_at": place.tolist()}
            found |= {"least": profile.min(), "differential": np.ptp(profile)}
        return {"settlement": found}


@compiled
def _narrow(u: Floats, ice: Floats, melted: Floats, sideways: Floats) -> None:
    for i in range(sideways.size):
        sideways[i] = (1 - ice[i] * melt(u[i], melted[i])[0]) ** 2


@compiled
def _add_up(under: Crossings, ice: Floats, offset: Floats, melted: Floats, sunk: Floats) -> None:
    for n in range(len(melted)):
        for j, i in enumerate(under.cell):
            sunk[n, under.line[j]] += under.length[j] * (ice[i] * melted[n, i] + offset[i])
