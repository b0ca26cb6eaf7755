"""How far the computation can be trusted: its energy balance, and the solver's effort."""

from collections.abc import Iterator

from pf_fem.pictures import charts
from pf_fem.pictures.page import Item
from pf_fem.pictures.run import Run


def energy(run: Run) -> Iterator[Item]:
    """The heat supplied and stored."""
    caption = "Heat into the ground since the start, and the change of its enthalpy."
    if run.summary:
        caption += f" They differ by {run.summary['energy_error']:.1e} of the heat exchanged."
    figure = charts.energy(run.history, run.layout["boundaries"], run.per_metre("J"), run.clock)
    yield Item(caption + run.clock.remark(run.time), figure)


def effort(run: Run) -> Iterator[Item]:
    """The steps and their iterations."""
    iterations = run.history["iterations"][1:]
    caption = (
        f"{len(iterations):,} steps, with {iterations.mean():.1f} iterations (linear solves) "
        f"on average and {iterations.max()} at most."
    )
    if run.summary:
        caption += " Steps cut: {cut_steps}; rejected: {rejected_steps}.".format(**run.summary)
    figure = charts.effort(run.history, run.clock)
    yield Item(caption + run.clock.remark(run.time), figure)
