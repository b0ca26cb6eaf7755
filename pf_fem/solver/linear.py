"""The linear solver inside Newton's method: its defaults, its last resort, and PETSc's options."""

import weakref
from collections.abc import Iterator, Mapping
from itertools import count
from typing import Any

import numpy as np
from petsc4py import PETSc

from pf_fem.assembly.relaxation import OMEGA, Relaxation
from pf_fem.assembly.system import System
from pf_fem.equations.fields import Fields

SWEEPS, PATIENCE = 30, 400
"""Krylov iterations on the facets with SSOR, and then with ILU, before the next resort."""
LARGEST_DIRECT = {1: 2e7, 2: 5e6, 3: 6e5}
"""Facets that can be factorised in a few gigabytes, by dimension."""
_prefixes = count()


def defaults(fields: Fields, symmetric: bool, given: Mapping[str, Any]) -> dict[str, Any]:
    """PETSc options that suit the mesh, and go with those that are `given`."""
    domain = fields.domain
    if fields.hybrid and _may_relax(fields, given):
        return {"ksp_type": "gmres", "pc_type": "none"}  # `Relaxation` has its own.
    if domain.dimension == 1 and domain.comm.size == 1:
        return {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_ordering_type": "natural"}
    krylov, factor = ("cg", "icc") if symmetric else ("bcgs", "ilu")
    distance = domain.geometry.interior.distance
    cubes = distance.max(initial=0) < 2 * distance.min(initial=np.inf)
    # Cells that come in lone pairs make PETSc's form of SSOR crash.
    cubes &= len(distance) > domain.cell_count
    if domain.comm.size == 1 and cubes and not fields.hybrid and _may_relax(fields, given):
        # Where no direction stands out, SSOR needs as few iterations and no factors.
        return {"ksp_type": krylov, "pc_type": "eisenstat", "pc_eisenstat_omega": OMEGA}
    if domain.comm.size == 1:
        return {"ksp_type": krylov, "pc_type": factor}
    return {"ksp_type": krylov, "pc_type": "bjacobi", "sub_pc_type": factor}


def _may_relax(fields: Fields, given: Mapping[str, Any]) -> bool:
    """Over-relaxed sweeps grow without bound along a fast flow, where ILU is nearly exact."""
    return fields.symmetric and _leaves_the_choice(given)


def _leaves_the_choice(given: Mapping[str, Any]) -> bool:
    return not any(key.lstrip("-").startswith(("ksp_type", "pc_", "sub_")) for key in given)


class Condensed:
    """The Jacobian of a hybrid scheme, as PETSc's Python matrix and its exact preconditioner.

    `ksp` solves for the facets, and takes the user's options. Its sweeps crawl in thin layers and
    over long steps, and incomplete factors can fail on slivers. So each hands the rest of the step
    to the next, and the last resort is a whole factorisation.
    """

    def __init__(self, system: System, fields: Fields, options: "Options") -> None:
        self._system, self._prefix = system, options.prefix
        self.ksp = self._solver("")
        self._resorts = [self.ksp]
        self._relaxation: Relaxation | None = None
        if _may_relax(fields, options.given):
            self._relaxation, self._relaxed_load = Relaxation(system), system.matrix.createVecLeft()
            self.ksp.setOperators(
                _python_matrix(self._relaxation, system.matrix.getSizes(), self.ksp)
            )
            self.ksp.setTolerances(max_it=SWEEPS)
            alone = self.ksp.getComm().size == 1
            self._resorts.append(self._solver("factors_", "bcgs", "ilu" if alone else "bjacobi"))
        small = system.matrix.getSize()[0] <= LARGEST_DIRECT[fields.domain.dimension]
        if small and _leaves_the_choice(options.given):
            self._resorts[-1].setTolerances(max_it=PATIENCE)
            self._resorts.append(direct := self._solver("direct_", "preonly", "lu"))
            if PETSc.Sys.hasExternalPackage("mumps"):
                direct.getPC().setFactorSolverType("mumps")
        self.iterations, self.failed, self._resort = 0, False, 0

    def _solver(
        self, name: str, method: str | None = None, preconditioner: str | None = None
    ) -> Any:
        ksp = PETSc.KSP().create(self._system.matrix.getComm())
        ksp.setOptionsPrefix(self._prefix + name)
        ksp.setOperators(self._system.matrix)
        if method:
            ksp.setType(method)
            ksp.getPC().setType(preconditioner)
        return ksp

    def serve(self, whole: Any) -> Any:
        """Become the preconditioner of the solver `whole`. Returns the matrix to give it."""
        whole.setOptionsPrefix(f"{self._prefix}whole_")
        whole.setType("preonly")
        whole.getPC().setType("python")
        whole.getPC().setPythonContext(self)
        matrix = _python_matrix(self, ((self._system.size, PETSc.DECIDE),) * 2, whole)
        whole.setOperators(matrix)
        return matrix

    def begin(self) -> None:
        """Start on a new step, which must owe nothing to the last."""
        self.iterations = self._resort = 0

    def mult(self, _: Any, x: Any, y: Any) -> None:
        """PETSc's name for the product."""
        self._system.multiply(x.array_r, y.array)

    def apply(self, pc: Any, x: Any, y: Any) -> None:
        """PETSc's name for the solve."""
        self._system.solve(x.array_r, y.array, self._invert)
        pc.setFailedReason(PETSc.PC.FailedReason.SUBPC_ERROR if self.failed else 0)

    def _invert(self, load: Any, solution: Any) -> None:
        for resort in range(self._resort, len(self._resorts)):
            self._resort, ksp = resort, self._resorts[resort]
            ksp.setTolerances(rtol=self.ksp.getTolerances()[0])
            if relaxation := not resort and self._relaxation:
                relaxation.refresh()
                relaxation.prepare(load.copy(self._relaxed_load).array)
                ksp.solve(self._relaxed_load, solution)
                relaxation.finish(solution.array)
            else:
                ksp.solve(load, solution)
            self.iterations += ksp.getIterationNumber()
            self.failed = ksp.getConvergedReason() < 0
            if not self.failed:
                return


def _python_matrix(context: Any, sizes: Any, ksp: Any) -> Any:
    matrix = PETSc.Mat().createPython(sizes, context, comm=ksp.getComm())
    matrix.setUp()
    return matrix


class Options:
    """A solver's own corner of PETSc's global options, for as long as the solver lives."""

    def __init__(self, defaults: Mapping[str, Any], given: Mapping[str, Any]) -> None:
        self.prefix = f"pf_fem_{next(_prefixes)}_"
        self.given = {key.lstrip("-"): value for key, value in given.items()}
        self._database = PETSc.Options(self.prefix)
        options = {**defaults, **self.given}
        for key, value in options.items():
            # A switch such as snes_monitor would take "true" for the name of a file.
            self._database[key] = None if value is True else value
        weakref.finalize(self, _forget, self._database, list(options))

    def doubts(self) -> Iterator[str]:
        """After a solve: a sentence for each of the user's options that has done nothing."""
        for key in self.given:
            if key in ("snes_rtol", "snes_atol", "snes_stol"):
                yield f"solver.petsc_options.{key} has no effect: solver.tolerance ends each solve."
            elif not PETSc.Options().used(self.prefix + key):
                yield f"solver.petsc_options.{key} was not used by PETSc. Check its spelling."


def _forget(database: Any, keys: list[str]) -> None:
    for key in keys:
        database.delValue(key)
