"""Terms that a script adds to the heat equation."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import extract_type
from ufl.algorithms.check_arities import ArityMismatch, check_form_arity

from pf_fem.assembly.grid import Place, Symbol
from pf_fem.assembly.loops import Loops
from pf_fem.assembly.walk import CELLS, simplify
from pf_fem.equations.fields import Fields
from pf_fem.equations.process import Process
from pf_fem.support.errors import InputError, suggest
from pf_fem.support.parallel import together
from pf_fem.support.typing import Floats, Mask

type Terms = Callable[..., Any]
"""f(u, v, dx) or f(u, v, dx, t), which gives a UFL form in watts."""


class _Measure(ufl.Measure):
    """dx, which takes the names of materials for its subdomains."""

    def __init__(self, fields: Fields, materials: list[str]) -> None:
        super().__init__("dx", fields.domain.mesh)
        self._materials = materials

    def __call__(self, *names: Any, **options: Any) -> Any:
        for name in names:
            if name not in self._materials:
                hint = suggest(str(name), self._materials)
                raise InputError(f"dx({name!r}) names no material. {hint}")
        return super().__call__(tuple(map(self._materials.index, names)) or None, **options)


class _Temperature(fem.Function):
    """Stands in for u. UFL would drop the gradient of a DG0 function without a word."""

    def is_cellwise_constant(self) -> bool:
        return False


class UserTerms(Process):
    """The form that `function` gives. `dx(name)` covers the one of `materials` with that name."""

    def __init__(self, function: Terms, fields: Fields, materials: list[str]) -> None:
        self._function, self._fields, self._materials = function, fields, materials
        grid, u = fields.grid, fields.temperature
        self._time = fem.Constant(fields.domain.mesh, 0.0)
        self._taken, self._slope = np.zeros((2, fields.cells.material.size))
        self._parts: list[tuple[Any, Floats]] = []
        try:
            self._density = self._read(function)
            slope = ufl.derivative(self._density, u, ufl.as_ufl(1.0))
            outputs = (CELLS, self._density, self._taken), (CELLS, slope, self._slope)
            self._evaluate = Loops(grid).values(outputs)
        except InputError as error:
            raise error.within(key="terms") from None

    def _read(self, function: Terms) -> Any:
        """The heat taken (W/m³), as an expression in the grid's symbols."""
        fields, grid = self._fields, self._fields.grid
        try:
            signature = inspect.signature(function)
            time = {"t": self._time} if "t" in signature.parameters else {}
            signature.bind("u", "v", "dx", **time)
        except TypeError:
            problem = "should be a function, such as lambda u, v, dx: 0.5 * u * v * dx."
            raise InputError(problem) from None
        u, v = _Temperature(fields.space, fields.temperature.x), ufl.TestFunction(fields.space)
        form = function(u, v, _Measure(fields, self._materials), **time)
        if not isinstance(form, ufl.Form) or (form.integrals() and form.arguments() != (v,)):
            raise InputError("must give an integral with v as a factor, such as 0.5 * u * v * dx.")
        if any(each.integral_type() != CELLS for each in form.integrals()):
            raise InputError("can hold integrals over dx only. Give facets a boundary condition.")
        if extract_type(form, ufl.classes.CompoundDerivative):
            raise InputError("holds a gradient, but u and v are constant in each cell.")
        for other in form.coefficients():
            space = other.ufl_function_space()
            is_ours = isinstance(other, fem.Function) and space.mesh is fields.domain.mesh
            if not is_ours or other.ufl_element().embedded_superdegree:
                raise InputError("can read only DG0 functions on the mesh of u.")
        try:
            check_form_arity(simplify(form), form.arguments())
        except ArityMismatch:
            raise InputError("must be linear in v: each term needs it as a factor, once.") from None
        plain = {
            u: fields.temperature,
            v: ufl.as_ufl(1.0),
            ufl.SpatialCoordinate(fields.domain.mesh): grid.centre,
        }
        parts = (
            self._within(each.subdomain_id()) * ufl.replace(each.integrand(), plain)
            for each in form.integrals()
        )
        return sum(parts, 0 * fields.temperature)

    def _within(self, subdomain: Any) -> Symbol | float:
        if subdomain == "everywhere":
            if len(self._fields.cells.laws) == len(self._materials):
                return 1.0
            subdomain = range(len(self._materials))  # Not the cells that are absent.
        if not np.isin(subdomain, range(len(self._materials))).all():
            raise InputError(f"dx({subdomain}) names no material. {suggest('', self._materials)}")
        inside = np.isin(self._fields.cells.material, subdomain).astype(float)
        self._parts.append((subdomain, inside))
        return self._fields.grid.symbol(Place.CELL, inside)

    def rearrange(self, changed: Mask) -> None:
        for subdomain, inside in self._parts:
            inside[:] = np.isin(self._fields.cells.material, subdomain)

    def terms(self, v: Any) -> list[Any]:
        return [self._density * v * self._fields.grid.dx] if self._density != 0 else []

    def outputs(self) -> dict[str, Floats]:
        self._evaluate()
        return {"term_heat": -self._taken}

    def identity(self) -> dict[str, Any]:
        return {"terms": getattr(self._function, "__name__", type(self._function).__name__)}

    def begin(self, begin: float, end: float) -> None:
        """Refuse terms that give more heat to warmer ground than it takes to warm it."""
        self._time.value = end
        self._evaluate()
        fields, step = self._fields, end - begin
        with together(fields.domain.comm):
            runaway = self._slope[: fields.frozen_capacity.size] * step <= -fields.frozen_capacity
            for cell in np.flatnonzero(runaway)[:1]:
                place = fields.domain.describe_point(fields.domain.geometry.centre[cell])
                longest = fields.frozen_capacity[cell] / -self._slope[cell]
                raise InputError(
                    f"are not monotone: at {place} they fall by {-self._slope[cell]:.3g} W/m³ for "
                    "each kelvin of warming, which outweighs the heat capacity. Check their sign "
                    f"(positive terms cool), or keep the steps under {longest:.3g} s.",
                    key="terms",
                )

    def complaint(self, cell: int, step: float) -> str | None:
        self._evaluate()
        return f"the terms take {self._taken[cell]:.3g} W/m³ there"
