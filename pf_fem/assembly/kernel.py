"""From loops over a graph to Numba source, and from that to a function of no arguments."""

from typing import Any, NamedTuple

import numpy as np

from pf_fem.assembly.graph import Graph, Node, Table, Value, memory_of, needed, worth_keeping
from pf_fem.assembly.grid import Grid
from pf_fem.mesh.sides import batches
from pf_fem.support.compiled import Bound, Sealed, compiled_source
from pf_fem.support.typing import Floats

_PLAIN = (-1, 0, 0.5, 1, 2)
"""Numbers that are worth a compiler's knowing."""


class Store(NamedTuple):
    """Puts `value` into the entry that the load `entry` reads, or adds it to that."""

    entry: Node
    value: Value
    adds: bool


class Loop(NamedTuple):
    """Some stores, made for each entry of an array `over` cells or facets."""

    over: Any
    stores: list[Store]


class Plan(NamedTuple):
    """A kernel's source, and where its arguments lie in a list of arrays. JSON can hold it.

    Sizes and numbers are passed as data, so that the source, and with it the compiled code in the
    cache, serves every case that has the same form.
    """

    source: str
    numbers: list[float]
    loops: list[int]
    """The array that each runs over."""
    arguments: list[Any]
    """An array's place and the shape of its rows, or a `Table`."""

    def bind(self, grid: Grid, arrays: list[Any]) -> Bound[None]:
        """One compiled function that runs the loops in order."""

        def argument(recipe: Any) -> Any:
            if isinstance(recipe[0], str):
                return _tabulate(grid, *recipe)
            array, rows = arrays[recipe[0]], tuple(recipe[1])
            return array if array.shape[1:] == rows else array.reshape(-1, *rows)

        counts = np.array([arrays[i].size for i in self.loops], np.int64)
        data = counts, np.array(self.numbers, float), *map(argument, self.arguments)
        return Sealed(compiled_source(self.source), *data)


def plan(graph: Graph, loops: list[Loop], arrays: list[Any]) -> Plan:
    """For loops that use none but these `arrays`, or rows made of them."""
    loops, numbers = [loop for loop in loops if loop.stores], dict[float, str]()
    body: list[str] = []
    for number, loop in enumerate(loops):
        before, inside = _statements(graph, loop, numbers)
        body += *before, f"for e in range(counts[{number}]):", *(f"    {line}" for line in inside)
    head = [f"{name} = numbers[{i}]" for i, name in enumerate(numbers.values())]
    lines = (f"    {line}\n" for line in head + body)
    source = f"def kernel({', '.join(('counts', 'numbers', *graph.arrays))}):\n{''.join(lines)}"
    places = {memory_of(array): i for i, array in enumerate(arrays)}

    def place(array: Any) -> int:
        for key in (memory_of(array), memory_of(array.ravel())):
            if key in places:
                return places[key]
        # On a rank with no cells, a function's array has a new address each time it is asked for.
        assert not array.size
        return [(each.size, each.dtype) for each in arrays].index((0, array.dtype))

    arguments = [
        a if isinstance(a, Table) else (place(a), a.shape[1:]) for a in graph.arrays.values()
    ]
    return Plan(source, list(numbers), [place(loop.over) for loop in loops], arguments)


def _statements(graph: Graph, loop: Loop, numbers: dict[float, str]) -> tuple[list[str], list[str]]:
    """The lines that go before a loop, and those inside it."""
    roots = [x for store in loop.stores for x in (store.value, *store.entry.operands)]
    kept = {node: column for column, node in enumerate(worth_keeping(roots))}
    table = graph.name(_table(list(kept))) if kept else ""
    names, varying = {graph.entity: "e"}, {graph.entity, *kept}
    before, inside = list[str](), list[str]()

    def name(value: Value) -> str:
        if isinstance(value, Node):
            return names[value]
        return f"({value})" if value in _PLAIN else numbers.setdefault(value, f"c{len(numbers)}")

    def text(node: Node) -> str:
        if node in kept:
            return f"{table}[e, {kept[node]}]"
        return node.text.format(*map(name, node.operands))

    for node in needed(roots, kept):
        if varying.intersection(node.operands):
            varying.add(node)
        if node not in names:
            names[node] = f"x{len(names)}"
            (inside if node in varying else before).append(f"{names[node]} = {text(node)}")
    inside += (
        f"{text(to)} {'+=' if adds else '='} {name(value)}" for to, value, adds in loop.stores
    )
    return before, inside


def _table(kept: list[Node]) -> Table:
    """For nodes that depend on a cell's geometry alone."""

    def name(value: Value) -> str:
        return f"x{value.number}" if isinstance(value, Node) else f"({value!r})"

    lines = (f"{name(x)} = {x.text.format(*map(name, x.operands))}" for x in needed(kept))
    return Table("\n".join(lines), tuple(map(name, kept)))


def _tabulate(grid: Grid, text: str, columns: list[str]) -> Floats:
    """(cells, columns)."""
    code, count = compile(text, "<geometry>", "exec"), grid.domain.geometry.volume.size
    table = np.empty((count, len(columns)))
    for cells in batches(count):
        scope: dict[str, Any] = {"np": np} | grid.shape_of(cells)
        exec(code, scope)
        table[cells] = np.column_stack([scope[name] for name in columns])
    return table
