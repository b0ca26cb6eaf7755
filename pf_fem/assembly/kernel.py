"""From loops over a graph to Numba source, and from that to a function of no arguments."""

from typing import Any, NamedTuple

import numpy as np

from pf_fem.assembly.graph import Graph, Node, Value, needed, worth_keeping
from pf_fem.assembly.grid import Grid
from pf_fem.mesh.sides import batches
from pf_fem.support.compiled import Bound, bind, compiled_source
from pf_fem.support.typing import Floats

_PLAIN = (-1, 0, 0.5, 1, 2)
"""Numbers that are worth a compiler's knowing."""


class Store(NamedTuple):
    """Puts `value` into the entry that the load `entry` reads, or adds it to that."""

    entry: Node
    value: Value
    adds: bool


class Loop(NamedTuple):
    """Some stores, made for each of so many cells or facets."""

    length: int
    stores: list[Store]


def build(graph: Graph, grid: Grid, loops: list[Loop]) -> Bound[None]:
    """One compiled function that runs the loops in order.

    Sizes and numbers are passed as data, so that the source, and with it the compiled code in the
    cache, serves every case that has the same form.
    """
    loops, numbers = [loop for loop in loops if loop.stores], dict[float, str]()
    body: list[str] = []
    for number, loop in enumerate(loops):
        before, inside = _statements(graph, grid, loop, numbers)
        body += *before, f"for e in range(counts[{number}]):", *(f"    {line}" for line in inside)
    head = [f"{name} = numbers[{i}]" for i, name in enumerate(numbers.values())]
    arguments = {"counts": np.array([loop.length for loop in loops], np.int64)}
    arguments |= {"numbers": np.array(list(numbers), float)} | graph.arrays
    lines = (f"    {line}\n" for line in head + body)
    source = f"def kernel({', '.join(arguments)}):\n{''.join(lines)}"
    return bind(compiled_source(source), *arguments.values())


def _statements(
    graph: Graph, grid: Grid, loop: Loop, numbers: dict[float, str]
) -> tuple[list[str], list[str]]:
    """The lines that go before a loop, and those inside it."""
    roots = [x for store in loop.stores for x in (store.value, *store.entry.operands)]
    kept = {node: column for column, node in enumerate(worth_keeping(roots))}
    table = graph.name(_tabulate(grid, list(kept), loop.length)) if kept else ""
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


def _tabulate(grid: Grid, kept: list[Node], count: int) -> Floats:
    """(cells, nodes): the values of nodes that depend on a cell's geometry alone."""

    def name(value: Value) -> str:
        return f"x{value.number}" if isinstance(value, Node) else f"({value!r})"

    lines = (f"{name(x)} = {x.text.format(*map(name, x.operands))}" for x in needed(kept))
    code, table = compile("\n".join(lines), "<geometry>", "exec"), np.empty((count, len(kept)))
    for cells in batches(count):
        scope: dict[str, Any] = {"np": np} | grid.shape_of(cells)
        exec(code, scope)
        table[cells] = np.column_stack([scope[name(node)] for node in kept])
    return table
