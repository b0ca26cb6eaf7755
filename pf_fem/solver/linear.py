"""The linear solver inside Newton's method: its defaults, its resorts, and PETSc's options."""

import weakref
from collections.abc import Iterator, Mapping
from itertools import count
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from pf_fem.assembly.relaxation import OMEGA, Relaxation
from pf_fem.assembly.system import System
from pf_fem.equations.fields import Fields
from pf_fem.support.parallel import reduce

SWEEPS, FACTORS = 30, 40
"""Iterations with `Relaxation`, and with ILU or its like, that cost what the next resort does."""
CYCLES, PATIENCE = 60, 400
"""Iterations after which multigrid has failed, and ILU if there is no multigrid to turn to."""
STALE = 8
"""After a solve that took more iterations, the coarse matrices are made anew."""
QUICKEST_DIRECT = {1: 2e7, 2: 4e4, 3: 3e3}
"""Unknowns that are factorised sooner than multigrid is set up, by dimension."""
LARGEST_DIRECT = {1: 2e7, 2: 5e6, 3: 6e5}
"""Those that can be factorised in a few gigabytes."""
_MULTIGRID = {"ksp_type": "richardson", "ksp_max_it": 1, "pc_type": "sor"}
"""The smoother. Chebyshev's needs a symmetric matrix."""
_prefixes = count()


def defaults(fields: Fields, symmetric: bool, given: Mapping[str, Any]) -> dict[str, Any]:
    """PETSc options that suit the mesh, and go with those that are `given`."""
    domain = fields.domain
    if _needs_relaxation(fields, given):
        # That is its own preconditioner. More vectors cost more than the iterations that they save.
        return {"ksp_type": "gmres", "ksp_gmres_restart": 10, "pc_type": "none"}
    if domain.dimension == 1 and domain.comm.size == 1:
        return {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_ordering_type": "natural"}
    krylov, factor = ("cg", "icc") if symmetric else ("bcgs", "ilu")
    if domain.comm.size > 1:
        return {"ksp_type": krylov, "pc_type": "bjacobi", "sub_pc_type": factor}
    # Cells that come in lone pairs make PETSc's form of SSOR crash.
    if _suits_sweeps(fields, given) and domain.geometry.interior.area.size > domain.cell_count:
        return {"ksp_type": krylov, "pc_type": "eisenstat", "pc_eisenstat_omega": OMEGA}
    return {"ksp_type": krylov, "pc_type": factor}


def _suits_sweeps(fields: Fields, given: Mapping[str, Any]) -> bool:
    """Where no direction stands out, SSOR needs as few iterations as ILU, and no factors.

    But its sweeps grow without bound along a fast flow, where ILU is nearly exact. All ranks.
    """
    distance = fields.domain.geometry.interior.distance
    extremes = np.array([distance.max(initial=0), -distance.min(initial=np.inf)])
    most, least = np.abs(reduce(fields.domain.comm, extremes, MPI.MAX))
    return fields.symmetric and _leaves_the_choice(given) and (fields.hybrid or most < 2 * least)


def _needs_relaxation(fields: Fields, given: Mapping[str, Any]) -> bool:
    """PETSc's own sweeps are the quicker only on a 2D grid, and run on one rank alone."""
    ours = fields.hybrid or fields.domain.comm.size > 1 or fields.domain.dimension == 3
    return ours and has_resorts(fields, given) and _suits_sweeps(fields, given)


def _leaves_the_choice(given: Mapping[str, Any]) -> bool:
    return not any(key.lstrip("-").startswith(("ksp_type", "pc_", "sub_")) for key in given)


def has_resorts(fields: Fields, given: Mapping[str, Any]) -> bool:
    """Whether SNES is to solve through `Resorts`, and not by its own KSP."""
    theirs = "ksp_", "pc_", "sub_", "snes_mf", "snes_ksp"
    its_own = any(key.lstrip("-").startswith(theirs) for key in given)
    return fields.hybrid or (fields.domain.dimension > 1 and not its_own)


class Resorts:
    """The exact preconditioner of the Jacobian, and its Python matrix if the scheme is hybrid.

    `ksp` takes the user's options, and solves for the facets where they have unknowns. Sweeps and
    incomplete factors are cheap, but crawl once heat crosses many cells in a step. Multigrid does
    not, but is dear to set up, and can fail on slivers. So each hands the rest of the step to the
    next when it has spent what that one costs, and the last resort is a whole factorisation.
    """

    def __init__(self, system: System, fields: Fields, options: "Options") -> None:
        self._system, self._options = system, options
        self.ksp, self._load = self._solver(""), system.matrix.createVecLeft()
        self._resorts, self._multigrid = [self.ksp], 0
        self._relaxation: Relaxation | None = None
        self.iterations, self.failed, self._resort = 0, False, 0
        if not _leaves_the_choice(options.given):
            return
        factors = "ilu" if fields.domain.comm.size == 1 else "bjacobi"
        if _needs_relaxation(fields, options.given):
            self._relaxation = Relaxation(system)
            self.ksp.setOperators(
                _python_matrix(self._relaxation, system.matrix.getSizes(), self.ksp)
            )
            self.ksp.setTolerances(max_it=SWEEPS)
            self._resorts.append(self._solver("factors_", "bcgs", factors))
        size, dimension = system.matrix.getSize()[0], fields.domain.dimension
        self._resorts[-1].setTolerances(max_it=FACTORS if fields.symmetric else PATIENCE)
        if fields.symmetric and size > QUICKEST_DIRECT[dimension]:
            options.add({f"multigrid_mg_levels_{key}": value for key, value in _MULTIGRID.items()})
            self._multigrid = len(self._resorts)
            self._resorts.append(None)
        if size > LARGEST_DIRECT[dimension]:
            self._resorts.append(self._solver("patient_", "bcgs", factors))
        else:
            self._resorts.append(direct := self._solver("direct_", "preonly", "lu"))
            if PETSc.Sys.hasExternalPackage("mumps"):
                direct.getPC().setFactorSolverType("mumps")

    def _solver(
        self, name: str, method: str | None = None, preconditioner: str | None = None
    ) -> Any:
        ksp = PETSc.KSP().create(self._system.matrix.getComm())
        ksp.setOptionsPrefix(self._options.prefix + name)
        ksp.setOperators(self._system.matrix)
        if method:
            ksp.setType(method)
            ksp.getPC().setType(preconditioner)
        return ksp

    def serve(self, whole: Any) -> Any:
        """Become the preconditioner of the solver `whole`. Returns the matrix to give it."""
        whole.setOptionsPrefix(f"{self._options.prefix}whole_")
        whole.setType("preonly")
        whole.getPC().setType("python")
        whole.getPC().setPythonContext(self)
        matrix = self._system.matrix
        if self._system.eliminated:
            matrix = _python_matrix(self, ((self._system.size, PETSc.DECIDE),) * 2, whole)
        whole.setOperators(matrix)
        return matrix

    def begin(self) -> None:
        """Start on a new step, which must owe nothing to the last. All ranks."""
        self.iterations = self._resort = 0
        # Multigrid keeps the coarse spaces that it made from its first matrix.
        if self._multigrid and (used := self._resorts[self._multigrid]):
            used.destroy()
            self._resorts[self._multigrid] = None

    def mult(self, _: Any, x: Any, y: Any) -> None:
        """PETSc's name for the product."""
        self._system.multiply(x.array_r, y.array)

    def apply(self, pc: Any, x: Any, y: Any) -> None:
        """PETSc's name for the solve."""
        if self._system.eliminated:
            self._system.solve(x.array_r, y.array, self._invert)
        else:
            self._invert(x, y)
        pc.setFailedReason(PETSc.PC.FailedReason.SUBPC_ERROR if self.failed else 0)

    def _invert(self, load: Any, solution: Any) -> None:
        for resort in range(self._resort, len(self._resorts)):
            if self._resorts[resort] is None:
                self._resorts[resort] = ksp = self._solver("multigrid_", "bcgs", "gamg")
                ksp.setTolerances(max_it=CYCLES)
                ksp.setFromOptions()
            self._resort, ksp = resort, self._resorts[resort]
            load.copy(self._load)  # Eisenstat's form changes it.
            ksp.setTolerances(rtol=self.ksp.getTolerances()[0])
            if relaxation := not resort and self._relaxation:
                relaxation.refresh()
                relaxation.prepare(self._load.array)
                ksp.solve(self._load, solution)
                relaxation.finish(solution.array)
            else:
                ksp.solve(self._load, solution)
            self.iterations += ksp.getIterationNumber()
            self.failed = ksp.getConvergedReason() < 0
            if resort and resort == self._multigrid:
                ksp.getPC().setReusePreconditioner(ksp.getIterationNumber() <= STALE)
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
        self._keys: list[str] = []
        weakref.finalize(self, _forget, self._database, self._keys)
        self.add({**defaults, **self.given})

    def add(self, options: Mapping[str, Any]) -> None:
        """Set those of these that are not set yet."""
        for key in [key for key in options if key not in self._keys]:
            self._keys.append(key)
            # A switch such as snes_monitor would take "true" for the name of a file.
            self._database[key] = None if options[key] is True else options[key]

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
