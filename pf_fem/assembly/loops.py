"""The fast path: each set of forms becomes one compiled loop over cells, and one over facets."""

from collections.abc import Sequence
from typing import Any

from pf_fem.assembly.graph import Graph, Value
from pf_fem.assembly.grid import Grid, Place
from pf_fem.assembly.kernel import Loop, Plan, Store, plan
from pf_fem.assembly.plans import planned
from pf_fem.assembly.system import Eliminated, System
from pf_fem.assembly.walk import BETWEEN, CELLS, SKIN, Basis, Terms, Walker, simplify
from pf_fem.support.compiled import Bound
from pf_fem.support.typing import Floats


class Loops:
    """The `Assembler` that runs by default."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid

    def vectors(self, outputs: Sequence[tuple[Any, Floats]]) -> Bound[None]:
        forms, written = zip(*outputs, strict=True)
        return planned(self._grid, forms, written, lambda arrays: self._vectors(outputs, arrays))

    def matrix(self, blocks: Sequence[Any], system: System) -> Bound[None]:
        written = *system.entries, *(system.eliminated or ())
        return planned(
            self._grid, blocks, written, lambda arrays: self._matrix(blocks, system, arrays)
        )

    def values(self, outputs: Sequence[tuple[str, Any, Floats]]) -> Bound[None]:
        """Each array becomes its expression, at every cell or facet of its kind of integral."""
        kinds, expressions, written = zip(*outputs, strict=True)
        given = kinds + expressions
        return planned(self._grid, given, written, lambda arrays: self._values(outputs, arrays))

    def _vectors(self, outputs: Sequence[tuple[Any, Floats]], arrays: list[Any]) -> Plan:
        graph, forms = Graph(), [(simplify(form), array) for form, array in outputs]
        clearing, loops, begun = [], [], set()
        for kind in (CELLS, BETWEEN, SKIN):
            walker, stores = Walker(graph, self._grid, kind), []
            for form, array in forms:
                for (test, *trial), value in walker.integrals([form]).items():
                    if trial and trial[0][1:] != test[1:]:
                        continue
                    index, first = walker.index(*test[1:]), graph.name(array) not in begun
                    begun.add(graph.name(array))
                    # A loop that reaches each entry once can overwrite; any other must clear first.
                    overwrites = first and index is graph.entity
                    if first and not overwrites:
                        clear = Store(graph.load(array, graph.entity), 0.0, False)
                        clearing.append(Loop(array, [clear]))
                    stores.append(Store(graph.load(array, index), value, not overwrites))
            loops.append(Loop(walker.sizes, stores))
        return plan(graph, clearing + loops, arrays)

    def _matrix(self, blocks: Sequence[Any], system: System, arrays: list[Any]) -> Plan:
        graph, forms = Graph(), [simplify(form) for form in blocks]
        values, diagonal, coupling = system.entries
        on_diagonal = graph.load(values, graph.load(diagonal, graph.entity))
        loops = [Loop(diagonal, [Store(on_diagonal, 0.0, False)])]
        for kind in (CELLS, BETWEEN, SKIN):
            walker, stores = Walker(graph, self._grid, kind), list[Store]()
            terms = walker.integrals(forms)
            if system.eliminated and kind == CELLS:
                terms, stores = _eliminate(graph, terms, system.eliminated)
            for (test, trial), value in terms.items():
                if (i := test.position) == (j := trial.position):
                    slot = graph.load(diagonal, walker.index(test.place, i))
                else:
                    slot = graph.load(coupling, graph.entity, system.column_of(i, j))
                entry = graph.load(values, slot)
                # Only one cell or facet couples two unknowns, so its entry needs no clearing.
                stores.append(Store(entry, value, adds=i == j and entry is not on_diagonal))
                if entry is on_diagonal:
                    del loops[0]
            loops.append(Loop(walker.sizes, stores))
        return plan(graph, loops, arrays)

    def _values(self, outputs: Sequence[tuple[str, Any, Floats]], arrays: list[Any]) -> Plan:
        graph, loops = Graph(), []
        for kind, expression, array in outputs:
            walker = Walker(graph, self._grid, kind)
            store = Store(
                graph.load(array, graph.entity), walker.value(simplify(expression)), False
            )
            loops.append(Loop(walker.sizes, [store]))
        return plan(graph, loops, arrays)


def _eliminate(graph: Graph, terms: Terms, into: Eliminated) -> tuple[Terms, list[Store]]:
    """Gauss's elimination of a cell's own unknown: what is left, and the stores that undo it."""
    own, sides = (Place.CELL, 0), [(Place.SIDES, i) for i in range(into.row.shape[1])]

    def key(test: tuple[Place, int], trial: tuple[Place, int]) -> tuple[Basis, Basis]:
        return Basis(0, *test), Basis(1, *trial)

    def put(array: Floats, value: Value, *index: int) -> Store:
        return Store(graph.load(array, graph.entity, *index), value, False)

    pivot = graph.invert(terms[key(own, own)])
    rows = [graph.multiply(pivot, terms[key(own, side)]) for side in sides]
    left: Terms = {}
    stores = [put(into.pivot, pivot)]
    for i, side in enumerate(sides):
        column = terms[key(side, own)]
        stores += put(into.row, rows[i], i), put(into.column, graph.multiply(pivot, column), i)
        for other, row in zip(sides, rows, strict=True):
            fill = graph.multiply(graph.multiply(-1.0, column), row)
            left[key(side, other)] = graph.add(terms[key(side, other)], fill)
    return left, stores
