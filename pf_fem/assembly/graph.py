"""Scalar expressions in which each distinct one exists once, and so is computed once."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

ADD, MULTIPLY, INVERT = "{} + {}", "{} * {}", "1 / {}"
ARITHMETIC = (ADD, MULTIPLY, INVERT, "np.sqrt({})")
"""These read the same for numbers and for arrays."""


@dataclass(frozen=True, eq=False, slots=True)
class Node:
    """Python's `text` with the `operands` filled in. They all have a lower `number`."""

    number: int
    text: str
    operands: tuple["Value", ...]
    static: bool
    """Whether it depends on the geometry alone."""


type Value = Node | float


class Table(NamedTuple):
    """An array over cells that is yet to be made, by NumPy `code` that defines its `columns`."""

    code: str
    columns: tuple[str, ...]


class Graph:
    """Makes nodes, folding what is constant. `arrays` are those that its loads read."""

    def __init__(self) -> None:
        self._nodes: dict[tuple[Any, ...], Node] = {}
        self._names: dict[tuple[Any, ...], str] = {}
        self.arrays: dict[str, Any] = {}
        self.entity = self.leaf("e", static=False)
        """The cell or facet that a loop has reached."""

    def leaf(self, text: str, static: bool) -> Node:
        """An expression with no operands."""
        return self._node(text, (), static)

    def apply(self, text: str, *operands: Value) -> Node:
        """`text`, with a pair of braces for each operand."""
        known = all(x.static for x in operands if isinstance(x, Node))
        return self._node(text, operands, known and text in ARITHMETIC)

    def name(self, array: Any) -> str:
        """What generated code calls `array`, or any view of just the same memory."""
        key = array if isinstance(array, Table) else memory_of(array)
        name = self._names.setdefault(key, f"a{len(self._names)}")
        self.arrays[name] = array
        return name

    def load(self, array: Any, *index: Node | int) -> Node:
        """An entry of `array`."""
        text = ", ".join("{}" if isinstance(i, Node) else str(i) for i in index)
        return self.apply(f"{self.name(array)}[{text}]", *(i for i in index if isinstance(i, Node)))

    def add(self, a: Value, b: Value) -> Value:
        """a + b."""
        a, b = sorted((a, b), key=_age)
        if not isinstance(b, Node):
            return a + b  # type: ignore[operator]
        return b if a == 0 else self.apply(ADD, a, b)

    def multiply(self, a: Value, b: Value) -> Value:
        """a · b."""
        a, b = sorted((a, b), key=_age)
        if not isinstance(b, Node):
            return a * b  # type: ignore[operator]
        return 0.0 if a == 0 else b if a == 1 else self.apply(MULTIPLY, a, b)

    def invert(self, a: Value) -> Value:
        """1 / a. Dividing is slow, and quotients often share a divisor."""
        return self.apply(INVERT, a) if isinstance(a, Node) else 1 / a

    def _node(self, text: str, operands: tuple[Value, ...], static: bool) -> Node:
        key = text, *operands
        if (node := self._nodes.get(key)) is None:
            node = self._nodes[key] = Node(len(self._nodes), text, operands, static)
        return node


def memory_of(array: Any) -> tuple[Any, ...]:
    """Equal for two views of just the same entries."""
    return array.ctypes.data, array.shape, array.strides, array.dtype


def _age(value: Value) -> int:
    return value.number if isinstance(value, Node) else -1


def needed(roots: Iterable[Value], given: Iterable[Node] = ()) -> list[Node]:
    """The nodes that lead from the `given` ones to the `roots`, in the order of computing."""
    reached, waiting, known = set(), list(roots), set(given)
    while waiting:
        if isinstance(node := waiting.pop(), Node) and node not in reached:
            reached.add(node)
            waiting += () if node in known else node.operands
    return sorted(reached, key=_age)


def worth_keeping(roots: list[Value]) -> list[Node]:
    """The static nodes that the others use, but for mere sums and multiples of the rest."""
    users = (node for node in needed(roots) if not node.static)
    used = [*roots, *(operand for node in users for operand in node.operands)]
    kept: list[Node] = []

    def follows(value: Value) -> bool:
        if not isinstance(value, Node) or value in kept:
            return True
        scaling = value.text == MULTIPLY and not isinstance(value.operands[0], Node)
        return (value.text == ADD or scaling) and all(map(follows, value.operands))

    for node in sorted({x for x in used if isinstance(x, Node) and x.static}, key=_age):
        if not follows(node):
            kept.append(node)
    return kept
