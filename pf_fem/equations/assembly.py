"""What the solver asks of a discretisation, whether it is assembled from UFL or from the cache."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from pf_fem.support.typing import Floats


class Balance(NamedTuple):
    """The residual and its by-products. Entries for ghost cells mean nothing."""

    residual: Floats
    """W: the heat that each cell stores and passes on, less what it is given."""
    conductance: Floats
    """W/K: the derivative of a cell's two-point fluxes by its own temperature."""
    sensitivity: Floats
    """m K: their derivative by its own conductivity."""
    inflow: Floats
    """W into the ground through each exterior facet."""

    @classmethod
    def allocate(cls, cells: int, facets: int) -> "Balance":
        """For so many cells, ghosts included, and exterior facets."""
        return cls(np.zeros(cells), np.zeros(cells), np.zeros(cells), np.zeros(facets))


class Assembly(Protocol):
    """The residual and Jacobian of one implicit step, from the present values of the Fields."""

    balance: Balance
    matrix: Any
    """The Jacobian with the cell gradients held fixed: a PETSc matrix with a two-point stencil."""

    def begin(self, step: float) -> None:
        """Start a step of `step` seconds, whose boundary values and previous state are set."""

    def residual(self) -> None:
        """Fill `balance`."""

    def jacobian(self) -> None:
        """Fill `matrix`, at the state of the last residual."""

    def add_skew(self, change: Floats, result: Floats) -> None:
        """Add to `result` what `matrix` leaves out of the Jacobian's action on `change`."""
