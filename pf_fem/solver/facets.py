"""What the stepper does beyond the paper's scheme, where facets have temperatures of their own."""

import numpy as np
from mpi4py import MPI

from pf_fem.equations.balance import Balance
from pf_fem.equations.model import Model
from pf_fem.solver.bounds import Bounds, Range
from pf_fem.solver.newton import NewtonSolver
from pf_fem.solver.overshoot import overshoot
from pf_fem.support.typing import Floats

_SAVED = ("facet_temperature", "facet_temperature_rate")


class FacetKeeper:
    """Remembers the facets' past, and repairs each step. All ranks.

    The cells' past temperature and enthalpy are in `u_old` and `w_old`.
    """

    def __init__(
        self, model: Model, balance: Balance, solver: NewtonSolver, u_old: Floats, w_old: Floats
    ) -> None:
        fields = model.fields
        assert fields.grid.numbering
        self._fields, self._balance, self._solver = fields, balance, solver
        # At second order, what the trend has carried on is no fault of the cells' shape.
        self._old = u_old, fields.previous_enthalpy.x.array if model.case.time.order > 1 else w_old
        self._now, geometry, skin = fields.facet_temperature, fields.domain.geometry, fields.skin
        self._past, self._rate = np.zeros((2, self._now.size))
        self._sides = fields.grid.numbering.of_cell[: geometry.owned]
        self.bounds, self.repaired = Bounds(model, balance, u_old, w_old), 0.0
        facets = np.arange(skin.cell.size)
        facets = np.append(facets, facets[facets.size - skin.buried.size :])
        cells = np.append(skin.cell, geometry.interior.cells[skin.buried, 1])
        self._beside = np.column_stack((facets, cells))

    def start(self) -> None:
        """The cells have been given a state: find the facets' own, with no trend."""
        self._solver.balance_facets()
        least, most, *_ = self.bounds.allowed(1.0)
        self._past[:] = np.clip(self._now, least, most, out=self._now)
        self._rate[:] = 0

    def predict(self, seconds: float) -> Floats:
        """The owned facets, if their trend goes on for so long."""
        owned = self._fields.owned_facets
        return self._past[:owned] + seconds * self._rate[:owned]

    def repair(self, step: float) -> Range:
        """Bring a converged step within its bounds, and note the heat moved in `repaired` (J)."""
        reached, self.repaired = self.bounds.repair(step)
        return reached

    def overshoot(self) -> float:
        """What is left of local overshoots (K)."""
        fields, geometry = self._fields, self._fields.domain.geometry
        mesh, supply = (geometry.interior, self._beside), self._balance.supply[: geometry.owned]
        worst = overshoot(*mesh, fields.facets, fields.cells, *self._old, supply)
        return fields.domain.comm.allreduce(worst, MPI.MAX)

    def roll_back(self) -> None:
        """Undo an attempt at a step."""
        self._now[:] = self._past

    def accept(self, step: float) -> None:
        """Make the present the past."""
        self._rate[:] = (self._now - self._past) / step
        self._past[:] = self._now

    def save(self) -> dict[str, Floats]:
        """By cell and side, since facets have no numbers that other ranks would know."""
        return {
            f"{name}_{side}": values[facets]
            for name, values in zip(_SAVED, (self._past, self._rate), strict=True)
            for side, facets in enumerate(self._sides.T)
        }

    def restore(self, arrays: dict[str, Floats]) -> None:
        """The inverse of `save`. Format 1 has no facets, and they then follow from the cells."""
        if f"{_SAVED[0]}_0" not in arrays:
            self.start()
            return
        for name, values in zip(_SAVED, (self._past, self._rate), strict=True):
            for side, facets in enumerate(self._sides.T):
                self._now[facets] = arrays[f"{name}_{side}"]
            self._fields.on_facets.scatter_forward()
            values[:] = self._now
        self.roll_back()
