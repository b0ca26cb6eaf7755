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
        self._matrix, self._free, self._dimension = matrix, np.flatnonzero(free), dimension
        rows = (self._free + matrix.getOwnershipRange()[0]).astype(PETSc.IntType)
        self._rows = PETSc.IS().createGeneral(rows, matrix.getComm())
        self._size = self._rows.getSize()
        self._affordable = self._size <= AFFORDABLE[dimension]
        self._iterates = not self._affordable or (self._size > QUICK[dimension] and not lasting)
        self._part: Any = None
        self.accuracy = 1e-6
        """How far an iteration is to reduce the residual."""

    def renew(self) -> None:
        """Take the matrix's present values."""
        if not self._size:
            return
        is_new = self._part is None
        self._part = part = self._matrix.createSubMatrix(self._rows, self._rows, self._part)
        if is_new:
            self._unknown, self._known = part.createVecs()
            self._factors = Factors(part, thick=self._dimension == 3 and self._size > QUICK[3])
        # PETSc takes a pivot under 1e-14 for zero, and frozen clay conducts less than that.
        self._scale = 1 / np.sqrt(part.getDiagonal(self._known).array_r)
        self._known.setArray(self._scale)
        part.diagonalScale(self._known, self._known)
        self._factors.stale = True
        if is_new and self._iterates:
            self._ksp = _iteration(part, PATIENCE if self._affordable else 10 * PATIENCE)

    def __call__(self, load: Floats, solution: Floats) -> None:
        solution[:] = 0
        if not self._size:
            return
        self._known.setArray(self._scale * load[self._free])
        if self._iterates:
            self._ksp.setTolerances(rtol=self.accuracy, atol=0.0)
            self._ksp.solve(self._known, self._unknown)
        if not self._iterates or (self._affordable and self._ksp.getConvergedReason() < 0):
            self._factors.solve(self._known, self._unknown)
        solution[self._free] = self._scale * self._unknown.array_r

    def of_vectors(self, load: Any, solution: Any) -> None:
        """The same for PETSc's vectors."""
        self(load.array_r, solution.array)


def _iteration(matrix: Any, most: int) -> Any:
    ksp = PETSc.KSP().create(matrix.getComm())
    ksp.setType("cg")
    ksp.setOperators(matrix)
    ksp.setTolerances(max_it=most)
    ksp.getPC().setType("bjacobi")
    ksp.getPC().setUp()
    for block in ksp.getPC().getBJacobiSubKSP():
        # One level of fill costs nothing on boxes, and saves two thirds on tetrahedra.
        block.getPC().setType("icc")
        block.getPC().setFactorLevels(1)
    return ksp


class Factors:
    """Cholesky's, made on the first rank: shared ones differ in their round-off from run to run.

    Those of a `thick` mesh have large dense blocks, on which MUMPS is the quicker.
    """

    def __init__(self, matrix: Any, thick: bool) -> None:
        self._matrix, self._thick, self.stale = matrix, thick, True
        self._gather, self._known = PETSc.Scatter.toZero(matrix.createVecLeft())
        self._unknown, count = self._known.duplicate(), self._known.getSize()
        self._all = PETSc.IS().createStride(count, comm=PETSc.COMM_SELF)
        self._whole: Any = None
        self._pc: Any = None

    def solve(self, load: Any, solution: Any) -> None:
        """With the factors of the matrix as it is now, if they are marked `stale`. All ranks."""
        if self.stale:
            self._whole = self._matrix.createSubMatrices([self._all], submats=self._whole)
            self.stale = False
        self._gather.scatter(load, self._known)
        if self._known.getSize():
            self._pc = self._pc or self._cholesky(self._whole[0])
            self._pc.setUp()
            self._pc.apply(self._known, self._unknown)
        self._gather.scatter(self._unknown, solution, mode=PETSc.ScatterMode.REVERSE)

    def _cholesky(self, matrix: Any) -> Any:
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        pc, has = PETSc.PC().create(PETSc.COMM_SELF), PETSc.Sys.hasExternalPackage
        pc.setType("cholesky")
        pc.setOperators(matrix)
        if self._thick and has("mumps"):
            pc.setFactorSolverType("mumps")
            pc.setFactorSetUpSolverType()
            # Left to choose its ordering, it may take one that is random.
            pc.getFactorMatrix().setMumpsIcntl(7, 5 if has("metis") else 2)
        else:
            pc.setFactorOrdering("metisnd" if has("metis") else "nd")
        return pc
