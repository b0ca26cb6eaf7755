"""The benchmarks by name, and the table of their verdicts."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from pf_fem.support.environment import require_dolfinx
from pf_fem.support.errors import InputError, RunError, suggest
from pf_fem.verification import benchmarks, flow, ground, manufactured
from pf_fem.verification.checks import Check

BENCHMARKS: dict[str, Callable[[], Iterator[Check]]] = {
    "neumann-thaw": partial(benchmarks.neumann, benchmarks.THAW),
    "neumann-freeze": partial(benchmarks.neumann, benchmarks.FREEZE),
    "lunardini": benchmarks.lunardini,
    "annual-wave": benchmarks.annual_wave,
    "line-sink": benchmarks.line_sink,
    "inclusion": benchmarks.inclusion,
    **{f"orders-{name}": partial(manufactured.orders, name) for name in manufactured.CLOSURES},
    "orders-conductivity": partial(manufactured.orders, "kinetic", "liquid_fraction"),
    "second-order": manufactured.second_order,
    "second-order-front": benchmarks.neumann_in_time,
    "triangles": partial(benchmarks.simplices, "triangle"),
    "tetrahedra": partial(benchmarks.simplices, "tetrahedron"),
    **ground.BENCHMARKS,
    **flow.BENCHMARKS,
}
ROW = "{:<21}{:<34}{:>14}  {:<14}{}"


def verify(names: Sequence[str] = (), show: Callable[[str], None] = print) -> bool:
    """Run the benchmarks named, or all, and say whether all kept their limits.

    Under MPI every rank calls this, and rank 0 alone `show`s the lines of the table.
    """
    names = [names] if isinstance(names, str) else names
    for name in names:
        if name not in BENCHMARKS:
            raise InputError(f"there is no benchmark {name!r}. {suggest(name, BENCHMARKS)}")
    require_dolfinx()
    from pf_fem.support.parallel import world

    say = show if world().rank == 0 else lambda line: None
    say(ROW.format("benchmark", "quantity", "error or value", "limit", "verdict"))
    verdicts = []
    for name in dict.fromkeys(names or BENCHMARKS):
        try:
            for check in BENCHMARKS[name]():
                verdict = "ok" if check.passed else "MISSED"
                say(ROW.format(name, check.quantity, f"{check.value:.3g}", check.limit, verdict))
                verdicts.append(check.passed)
        except RunError as error:
            if type(error) is not RunError:
                raise
            say(f"{name:<21}MISSED: {error}")
            verdicts.append(False)
    say(f"{sum(verdicts)} of {len(verdicts)} checks passed.")
    return all(verdicts)
