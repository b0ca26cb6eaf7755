"""The steady flow of one fluid, for given conductivities and conditions."""

import numpy as np
from mpi4py import MPI

from pf_fem.assembly.grid import Assembler
from pf_fem.equations.fields import Fields
from pf_fem.equations.flow.bodies import Bodies
from pf_fem.equations.flow.inverse import Inverse
from pf_fem.equations.flow.schemes import Buoyancy, scheme_for
from pf_fem.support.errors import RunError
from pf_fem.support.parallel import reduce
from pf_fem.support.typing import Floats, Mask

TIGHT = 1e-100
"""m/s in tight cells: nothing, but for keeping 0 / 0 out of the forms."""
CLOSURE = 1e-7
"""All cells together may gain or lose this share of the flow."""
STILL = 1e-10
"""Where nothing moves, the flow counts as this share of what the cells were out at first."""
MOST_PASSES = 30


class Darcy:
    """Set `conductivity` (m/s, ghosts included), `arrange`, then `solve`. All ranks.

    Nothing that is kept from one solve to the next changes the result, so a resume is exact.
    """

    def __init__(self, fields: Fields, assembler: Assembler, buoyancy: Buoyancy | None) -> None:
        self._fields, self._comm = fields, fields.domain.comm
        self.conductivity = np.zeros(fields.cells.material.size)
        self._assembled = np.zeros(self.conductivity.size)
        self.scheme = scheme_for(fields)(fields, self._assembled, assembler, buoyancy)
        self._lasting = buoyancy is not None
        """Air has one matrix for all its steps."""
        self._head = np.zeros(fields.domain.geometry.owned)
        self.counted = fields.counted
        """The facets of the skin that are this rank's to count."""
        self.imbalance = self.flow = 0.0
        """m³/s: what all cells gain or lose, and what passes the skin, or the busiest facet."""

    def arrange(self, permeable: Mask, held: Mask) -> None:
        """Say which cells let the fluid through, and which facets of the skin are given a head."""
        self.bodies = bodies = Bodies(self._fields, permeable)
        self.held = held & (bodies.of_skin >= 0)
        self.floating = np.append(bodies.total(bodies.of_skin, self.held)[:-1] == 0, False)
        """For each body, and then for tight ground, whether its head has no level."""
        body = self.scheme.of_unknowns(bodies.of_cell, self.held)
        free = body >= 0
        # Such a body has one equation too many, and holding any one unknown gives it a level.
        free[bodies.firsts(np.where(self.floating[body], body, -1))] = False
        dimension = self._fields.domain.dimension
        self._inverse = Inverse(self.scheme.system.matrix, free, dimension, self._lasting)
        self._assembled[:] = 0

    def solve(self, head: Floats, inflow: Floats) -> None:
        """For a `head` (m) on the held facets of the skin, and an `inflow` (m/s) on the others."""
        scheme, system, comm = self.scheme, self.scheme.system, self._comm
        conductivity = np.maximum(self.conductivity, TIGHT)
        changed = not np.array_equal(conductivity, self._assembled)
        # Heads above the lowest keep their digits, and if all are equal nothing flows at all.
        found = np.array([changed, -head[self.held].min(initial=np.inf)])
        changed, lowest = np.nan_to_num(reduce(comm, found, MPI.MAX), neginf=0) * (1, -1)
        self._assembled[:], self._head[:] = conductivity, lowest
        scheme.begin(self.held, head - lowest, inflow)
        if changed:
            scheme.assemble()
            system.finish(np.zeros(0, int))
            self._inverse.renew()

        change, losses = np.zeros(system.size), self._losses()
        least = max(STILL * self.imbalance, TIGHT**0.5)
        for passes in range(MOST_PASSES):
            self.flow = max(self.flow, least)
            if self.imbalance <= CLOSURE * self.flow:
                return
            # The flows of a zero head are some tens of times the true ones.
            wanted = CLOSURE * self.flow / self.imbalance
            self._inverse.accuracy = wanted / (10 if passes else 100)
            if system.eliminated:
                system.solve(-losses, change, self._inverse.of_vectors)
            else:
                self._inverse(-losses, change)
            scheme.add(change)
            self._head += change[: self._head.size]
            losses = self._losses()
        raise RunError(
            "the flow through the ground cannot be balanced. Look for very flat cells with pf-fem "
            "check, and make the least permeable materials tight by leaving their key out."
        )

    def _losses(self) -> Floats:
        scheme, losses = self.scheme, self.scheme.losses()
        sums = np.array([np.abs(losses).sum(), np.abs(scheme.skin[self.counted]).sum()])
        self.imbalance, exchanged = reduce(self._comm, sums).tolist()
        busiest = max(scheme.inner.max(initial=0), -scheme.inner.min(initial=0))
        self.flow = max(exchanged, reduce(self._comm, np.array([busiest]), MPI.MAX).item())
        return losses

    def head(self) -> Floats:
        """m in each owned cell: NaN if it is tight, and about a mean of 0 in a floating body."""
        body = self.bodies.of_cell[: self._head.size]
        volume = self._fields.domain.geometry.volume[: body.size]
        sums, sizes = (self.bodies.total(body, volume * each) for each in (self._head, 1))
        level = np.divide(sums, sizes, out=np.zeros_like(sums), where=self.floating)
        return np.where(body >= 0, self._head - level[body], np.nan)
