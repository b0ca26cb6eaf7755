"""From a UFL integrand to scalar expressions, one for each test and trial function in it."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from ufl import classes
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives

from pf_fem.assembly.graph import Graph, Node, Value
from pf_fem.assembly.grid import Grid, Place, place_of, values_of
from pf_fem.support.errors import InputError
from pf_fem.support.typing import Floats

CELLS, BETWEEN, SKIN = "cell", "interior_facet", "exterior_facet"
_FUNCTIONS = ("exp", "cos", "sin", "tan", "cosh", "sinh", "tanh", "acos", "asin", "atan", "erf")
_TEXTS = {
    **{getattr(classes, name.title()): f"math.{name}({{}})" for name in _FUNCTIONS},
    classes.Sqrt: "np.sqrt({})",
    classes.Ln: "np.log({})",
    classes.Atan2: "math.atan2({}, {})",
    classes.Power: "np.power({}, {})",
    classes.Abs: "abs({})",
    classes.MinValue: "min({}, {})",
    classes.MaxValue: "max({}, {})",
    classes.LT: "{} < {}",
    classes.LE: "{} <= {}",
    classes.GT: "{} > {}",
    classes.GE: "{} >= {}",
    classes.EQ: "{} == {}",
    classes.NE: "{} != {}",
    classes.AndCondition: "{} and {}",
    classes.OrCondition: "{} or {}",
    classes.NotCondition: "not {}",
}


class Basis(NamedTuple):
    """The test (0) or trial (1) function that is 1 at one cell or facet, and 0 elsewhere."""

    number: int
    place: Place
    position: int
    """Which of a facet's two cells, or which of a cell's sides."""


type Terms = dict[tuple[Basis, ...], Value]
"""A sum: the factor of each product of basis functions. A plain value has the key ()."""


def simplify(form: Any) -> Any:
    """The form or expression in index notation, with its derivatives carried out."""
    return apply_derivatives(apply_algebra_lowering(form))


class Walker:
    """Evaluates simplified UFL at one cell or facet of a `kind` of integral, into a `graph`."""

    def __init__(self, graph: Graph, grid: Grid, kind: str) -> None:
        self._graph, self._grid, self._kind = graph, grid, kind
        self._seen: dict[tuple[Any, ...], Terms] = {}
        geometry = grid.domain.geometry
        sizes = {CELLS: geometry.volume, BETWEEN: grid.interior.area, SKIN: grid.skin.area}
        self.sizes: Floats = sizes[kind]
        """The volume or area of each cell or facet."""

    def value(self, expression: Any) -> Value:
        """Of a scalar with no test function in it."""
        return self._plain(expression, {}, 0)

    def integrals(self, forms: Iterable[Any]) -> Terms:
        """The sum of the forms' integrals of this kind, over the present cell or facet."""
        chosen = (each for form in forms for each in form.integrals_by_type(self._kind))
        total = self._sum(self._terms(integral.integrand(), (), {}, 0) for integral in chosen)
        size = {(): self._graph.load(self.sizes, self._graph.entity)} if total else {}
        return self._product(total, size)  # type: ignore[arg-type]

    def index(self, place: Place, position: int) -> Node:
        """Where the value at `place` is, in an array over such places."""
        graph, grid, entity = self._graph, self._grid, self._graph.entity
        if place is Place.SIDES and grid.numbering:
            return graph.load(grid.numbering.of_cell, entity, position)
        if place is Place.TRACE:
            return graph.load(grid.skin_facet, entity)
        if place in (Place.SKIN, Place.BETWEEN) or self._kind == CELLS:
            return entity
        if self._kind == BETWEEN:
            return graph.load(grid.interior.cells, entity, position)
        return graph.load(grid.skin.cell, entity)

    def _plain(self, e: Any, bound: dict[int, int], side: int) -> Value:
        return self._terms(e, (), bound, side).get((), 0.0)

    def _terms(self, e: Any, part: tuple[int, ...], bound: dict[int, int], side: int) -> Terms:
        """The component `part` of `e`, with its free indices `bound`, on one `side` of a facet."""
        key = e, part, side, *(bound[i] for i in e.ufl_free_indices)
        if (terms := self._seen.get(key)) is None:
            terms = self._seen[key] = self._expand(e, part, bound, side)
        return terms

    def _expand(self, e: Any, part: tuple[int, ...], bound: dict[int, int], side: int) -> Terms:
        graph, operands = self._graph, e.ufl_operands
        match e:
            case classes.Terminal():
                return self._terminal(e, part, side)
            case classes.Indexed():
                fixed = classes.FixedIndex
                part = tuple(int(i) if type(i) is fixed else bound[i.count()] for i in operands[1])
                return self._terms(operands[0], part, bound, side)
            case classes.ComponentTensor():
                chosen = {i.count(): value for i, value in zip(operands[1], part, strict=True)}
                return self._terms(operands[0], (), bound | chosen, side)
            case classes.ListTensor():
                return self._terms(operands[part[0]], part[1:], bound, side)
            case classes.IndexSum():
                choices = (bound | {e.index().count(): i} for i in range(e.dimension()))
                return self._sum(self._terms(operands[0], part, each, side) for each in choices)
            case classes.Restricted():
                return self._terms(operands[0], part, bound, "+-".index(e.side()))
            case classes.Variable() | classes.Conj() | classes.Real():
                return self._terms(operands[0], part, bound, side)
            case classes.Sum():
                return self._sum(self._terms(each, part, bound, side) for each in operands)
            case classes.Product():
                return self._product(*(self._terms(each, (), bound, side) for each in operands))
            case classes.Division():
                inverse = graph.invert(self._plain(operands[1], bound, side))
                return self._product(self._terms(operands[0], part, bound, side), {(): inverse})
            case classes.Conditional():
                test = self._plain(operands[0], bound, side)
                yes, no = (self._terms(each, part, bound, side) for each in operands[1:])
                choose = "{1} if {0} else {2}"
                return {
                    key: graph.apply(choose, test, yes.get(key, 0.0), no.get(key, 0.0))
                    for key in yes | no
                }
        if type(e) not in _TEXTS:
            raise InputError(f"UFL's {type(e).__name__} cannot be compiled.")
        inputs = [self._terms(each, part, bound, side) for each in operands]
        if any(key for terms in inputs for key in terms):
            raise InputError("the form must be linear in the test function.")
        return {(): graph.apply(_TEXTS[type(e)], *(terms.get((), 0.0) for terms in inputs))}

    def _terminal(self, e: Any, part: tuple[int, ...], side: int) -> Terms:
        graph, grid = self._graph, self._grid
        flat = int(np.ravel_multi_index(part, e.ufl_shape)) if part else 0
        match e:
            case classes.Zero():
                return {}
            case classes.RealValue():
                return {(): float(e)}
            case classes.Identity():
                return {(): 1.0} if part[0] == part[1] else {}
            case classes.Constant():
                return {(): graph.load(values_of(e), flat)}
            case classes.Argument():
                return {(Basis(e.number(), place_of(e), part[0] if part else side),): 1.0}
            case classes.Coefficient():
                place, values = place_of(e), values_of(e)
            case _:
                raise InputError(f"UFL's {type(e).__name__} cannot be compiled.")
        if place is Place.SHAPE:
            return {(): graph.leaf(f"{values}[:, {', '.join(map(str, part))}]", static=True)}
        if place is Place.DISTANCE and self._kind == BETWEEN:
            return {(): graph.load(grid.interior.distance, graph.entity, side)}
        if place is Place.DISTANCE:
            return {(): graph.load(grid.skin.distance, graph.entity)}
        if place is Place.CELL and part:
            rows = values.reshape(-1, np.prod(e.ufl_shape))
            return {(): graph.load(rows, self.index(place, side), flat)}
        return {(): graph.load(values, self.index(place, part[0] if part else side))}

    def _sum(self, summands: Iterable[Terms]) -> Terms:
        total: Terms = {}
        for terms in summands:
            for key, value in terms.items():
                total[key] = self._graph.add(total[key], value) if key in total else value
        return total

    def _product(self, left: Terms, right: Terms) -> Terms:
        multiply = self._graph.multiply
        return self._sum(
            {tuple(sorted(a + b)): multiply(x, y)}
            for a, x in left.items()
            for b, y in right.items()
        )
