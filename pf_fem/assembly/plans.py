"""Generated code, kept by the outline of its forms.

Differentiating and walking a form takes longer than a short run, and gives the same code for every
case whose forms are alike. So a `Plan` refers to arrays only by their place in a list.
"""

import hashlib
import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import ufl
from ufl import classes

from pf_fem.assembly.graph import memory_of
from pf_fem.assembly.grid import Grid, place_of, values_of
from pf_fem.assembly.kernel import Plan
from pf_fem.support.cache import cache_folder, publish
from pf_fem.support.compiled import Bound

type Generate = Callable[[list[Any]], Plan]


def planned(
    grid: Grid, forms: Sequence[Any], written: Sequence[Any], generate: Generate
) -> Bound[None]:
    """The kernel for some `forms`, which may be expressions or words too, and the arrays `written`.

    `generate` makes the plan, if none is kept, from the list of all arrays that it may use.
    """
    outline = _Outline([*grid.arrays(), *written])
    roots = [outline.of_form(form) for form in forms]
    first: dict[Any, int] = {}
    layout = [
        (first.setdefault(memory_of(a), len(first)), a.shape[1:], a.size > 0)
        for a in outline.arrays
    ]
    facts = _generator(), generate.__qualname__, outline.nodes, roots, layout
    path = cache_folder() / "plans" / hashlib.sha256(repr(facts).encode()).hexdigest()[:24]
    try:
        plan = Plan(*json.loads(path.read_bytes()))
    except (OSError, ValueError):
        plan = generate(outline.arrays)
        with suppress(OSError):
            publish(path, json.dumps(plan).encode())
    return plan.bind(grid, outline.arrays)


@cache
def _generator() -> str:
    """Changes with the code that makes plans."""
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return ufl.__version__ + hashlib.sha256(b"".join(sources)).hexdigest()


class _Outline:
    """Lists the `nodes` of forms, and adds the arrays that they read to `arrays`.

    UFL's own signature is slower, and does not know which symbols share an array.
    """

    def __init__(self, arrays: list[Any]) -> None:
        self.arrays, self.nodes = arrays, list[Any]()
        self._numbers: dict[int, int] = {}
        self._counts: dict[tuple[type, int], int] = {}

    def of_form(self, form: Any) -> Any:
        if isinstance(form, ufl.Form):
            return [(each.integral_type(), self._of(each.integrand())) for each in form.integrals()]
        return form if isinstance(form, str) else self._of(form)

    def _of(self, e: Any) -> int:
        if id(e) not in self._numbers:
            is_terminal = isinstance(e, classes.Terminal)
            facts = self._terminal(e) if is_terminal else map(self._of, e.ufl_operands)
            self.nodes.append((type(e).__name__, *facts))
            self._numbers[id(e)] = len(self.nodes)
        return self._numbers[id(e)]

    def _terminal(self, e: Any) -> tuple[Any, ...]:
        match e:
            case classes.MultiIndex():
                return tuple(self._index(i.count()) if type(i) is ufl.Index else str(i) for i in e)
            case classes.Zero():
                return e.ufl_shape, e.ufl_index_dimensions, *map(self._index, e.ufl_free_indices)
            case classes.Argument():
                return e.number(), str(place_of(e)), e.ufl_shape
            case classes.Label():
                return (self._count(classes.Label, e.count()),)
            case classes.Constant():
                self.arrays.append(values_of(e))
                return self._count(classes.Constant, e.count()), e.ufl_shape
            case classes.Coefficient():
                if not isinstance(values := values_of(e), str | None):
                    self.arrays.append(values)
                    values = len(self.arrays)
                return (
                    self._count(ufl.Coefficient, e.count()),
                    str(place_of(e)),
                    e.ufl_shape,
                    values,
                )
        return (repr(e),)

    def _index(self, count: int) -> int:
        return self._count(ufl.Index, count)

    def _count(self, kind: type, count: int) -> int:
        """UFL numbers things through the whole life of a process."""
        return self._counts.setdefault((kind, count), len(self._counts))
