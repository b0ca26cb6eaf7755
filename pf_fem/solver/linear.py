"""The linear solver inside Newton's method: its operator, its defaults and the user's options."""

import weakref
from collections.abc import Mapping
from itertools import count
from typing import Any

from petsc4py import PETSc

from pf_fem.equations.assembly import Assembly
from pf_fem.mesh.domain import Domain

_prefixes = count()


class _SkewJacobian:
    """The two-point matrix plus the skew correction, whose wide stencil is never assembled."""

    def __init__(self, assembly: Assembly) -> None:
        self._assembly = assembly

    def mult(self, _: Any, x: Any, y: Any) -> None:
        self._assembly.matrix.mult(x, y)
        self._assembly.add_skew(x.array_r, y.array)


def operator(assembly: Assembly, domain: Domain) -> Any:
    """The Jacobian. The two-point matrix preconditions it, and on rectangular grids is it."""
    if not domain.geometry.skew:
        return assembly.matrix
    sizes = assembly.matrix.getSizes()
    shell = PETSc.Mat().createPython(sizes, _SkewJacobian(assembly), comm=domain.comm)
    shell.setUp()
    return shell


def defaults(domain: Domain, symmetric: bool) -> dict[str, Any]:
    """PETSc options that suit the mesh."""
    if domain.dimension == 1 and domain.comm.size == 1:
        return {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_ordering_type": "natural"}
    # GMRES applies the costly skew operator less often; the others need less memory.
    krylov = "fgmres" if domain.geometry.skew else "cg" if symmetric else "bcgs"
    factor = "icc" if symmetric else "ilu"
    if domain.comm.size == 1:
        return {"ksp_type": krylov, "pc_type": factor}
    return {"ksp_type": krylov, "pc_type": "bjacobi", "sub_pc_type": factor}


class Options:
    """A solver's own corner of PETSc's global options, for as long as the solver lives."""

    def __init__(self, defaults: Mapping[str, Any], given: Mapping[str, Any]) -> None:
        self.prefix = f"pf_fem_{next(_prefixes)}_"
        self.given = {key.lstrip("-"): value for key, value in given.items()}
        self._database = PETSc.Options(self.prefix)
        options = {**defaults, **self.given}
        for key, value in options.items():
            self._database[key] = value
        weakref.finalize(self, _forget, self._database, list(options))

    def unused(self) -> list[str]:
        """The user's options that PETSc has not asked for: misspelt, or for another solver."""
        return [key for key in self.given if not PETSc.Options().used(self.prefix + key)]


def _forget(database: Any, keys: list[str]) -> None:
    for key in keys:
        database.delValue(key)
