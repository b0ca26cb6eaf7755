"""The linear solver for the head, which has no storage term to make it easy."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from pf_fem.support.typing import Floats, Mask

QUICK = {1: np.inf, 2: 2e6, 3: 3e3}
"""Unknowns up to which factorising is quicker than iterating, by dimension."""
AFFORDABLE = {1: np.inf, 2: 5e6, 3: 5e5}
"""Unknowns whose factors fit in a few gigabytes."""
PATIENCE = 1000
"""Iterations before the factors are tried."""


class Inverse:
    """Of a symmetric `matrix`, with all unknowns but the `free` ones held at 0. All ranks.

    A `lasting` matrix is seldom renewed, so its factors are worth having at any affordable size.
    """

    def __init__(self, matrix: Any, free: Mask, dimension: int, lasting: bool) -> None:
        self._matrix, self._free, comm = matrix, np.flatnonzero(free), matrix.getComm()
        rows = (self._free + matrix.getOwnershipRange()[0]).astype(PETSc.IntType)
        self._rows = PETSc.IS().createGeneral(rows, comm)
        self._part: Any = None
        self.accuracy = 1e-6
        """How far an iteration is to reduce the residual."""
        size, has = self._rows.getSize(), PETSc.Sys.hasExternalPackage
        self._resorts = []
        direct = size <= AFFORDABLE[dimension] and (comm.size == 1 or has("mumps"))
        if not direct or (size > QUICK[dimension] and not lasting):
            self._resorts.append(ksp := _solver(comm, "cg", "icc" if comm.size == 1 else "bjacobi"))
            ksp.setTolerances(max_it=PATIENCE if direct else 10 * PATIENCE)
        if direct and size:
            self._resorts.append(ksp := _solver(comm, "preonly", "cholesky"))
            if has("mumps") and (comm.size > 1 or (dimension == 3 and size > QUICK[3])):
                ksp.getPC().setFactorSolverType("mumps")
            else:
                ksp.getPC().setFactorOrdering("metisnd" if has("metis") else "nd")

    def renew(self) -> None:
        """Take the matrix's present values."""
        if self._resorts:
            is_new = self._part is None
            self._part = part = self._matrix.createSubMatrix(self._rows, self._rows, self._part)
            if is_new:
                part.setOption(PETSc.Mat.Option.SPD, True)
                part.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
                self._unknown, self._known = part.createVecs()
            # PETSc takes a pivot under 1e-14 for zero, and frozen clay conducts less than that.
            self._scale = 1 / np.sqrt(part.getDiagonal(self._known).array_r)
            self._known.setArray(self._scale)
            part.diagonalScale(self._known, self._known)
            for ksp in self._resorts:
                ksp.setOperators(part)

    def __call__(self, load: Floats, solution: Floats) -> None:
        solution[:] = 0
        for ksp in self._resorts:
            self._known.setArray(self._scale * load[self._free])
            ksp.setTolerances(rtol=self.accuracy, atol=0.0)
            ksp.solve(self._known, self._unknown)
            solution[self._free] = self._scale * self._unknown.array_r
            if ksp.getConvergedReason() > 0:
                return

    def of_vectors(self, load: Any, solution: Any) -> None:
        """The same for PETSc's vectors."""
        self(load.array_r, solution.array)


def _solver(comm: Any, method: str, preconditioner: str) -> Any:
    ksp = PETSc.KSP().create(comm)
    ksp.setType(method)
    ksp.getPC().setType(preconditioner)
    return ksp
