"""How a process joins the compiled loop of a column."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

from pf_fem.equations.process import Process
from pf_fem.support.compiled import compiled, specialised
from pf_fem.support.typing import Floats

first: Any
second: Any
"""The kernels that `specialised` gives to `_both`."""


class Kernels(NamedTuple):
    """Compiled functions that do what the methods of these names do. Each takes `data` first."""

    begin: Callable[[Any, int, float], None]
    """It also takes the step's place in the plan, and its length (s)."""
    iterate: Callable[[Any], None]
    accept: Callable[[Any, float], None]
    data: Any


class CompiledProcess(Process):
    """A process that a column need not leave its loop for."""

    marches = True

    def kernels(self, most_steps: int) -> Kernels:
        """With room for a plan of so many steps."""
        raise NotImplementedError

    def plan(self, times: Floats, given: dict[str, dict[str, Any]]) -> None:
        """Prepare `data` for the steps between the `times`. `given` is as in `Steps`."""


def joined(kernels: Sequence[Kernels]) -> Kernels:
    """Kernels that call all of these in turn. For none, the compiler leaves nothing of them."""
    return reduce(_pair, kernels) if kernels else Kernels(_idle, _idle, _idle, 0)


def _pair(one: Kernels, other: Kernels) -> Kernels:
    pairs = zip(one[:3], other[:3], strict=True)
    both = [specialised(_both, first=a, second=b) for a, b in pairs]
    return Kernels._make((*both, (one.data, other.data)))


def _both(data: Any, *arguments: Any) -> None:
    first(data[0], *arguments)  # noqa: F821
    second(data[1], *arguments)  # noqa: F821


@compiled
def _idle(data: Any, place: Any = 0, step: Any = 0) -> None:
    pass
