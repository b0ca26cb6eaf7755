"""What a run keeps of the steps that it has accepted."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from pf_fem.physics.cells import Cells, accept
from pf_fem.support.compiled import compiled
from pf_fem.support.typing import Floats, Indices


@dataclass
class Effort:
    """Counts since the start. Iterations are linear solves, those of failed attempts included."""

    steps: int = 0
    cut_steps: int = 0
    rejected_steps: int = 0
    iterations: int = 0
    fewest_iterations: int = 0
    most_iterations: int = 0
    last_iterations: int = 0
    overshoot: float = 0.0
    """K: the worst breach of the local maximum principle, where the mesh is skew."""
    repaired: float = 0.0
    """J moved between cells to keep them within bounds."""
    first_order_steps: int = 0
    """In a run of second order."""

    def count(self, iterations: list[int]) -> None:
        """Add steps that took so many `iterations` each."""
        self.fewest_iterations = min(self.fewest_iterations or iterations[0], *iterations)
        self.most_iterations = max(self.most_iterations, *iterations)
        self.iterations += sum(iterations)
        self.last_iterations = iterations[-1]
        self.steps += len(iterations)


class Past(NamedTuple):
    """The last accepted state, and its rates of change (per second)."""

    temperature: Floats
    liquid_fraction: Floats
    enthalpy: Floats
    temperature_rate: Floats
    enthalpy_rate: Floats


class Steps(NamedTuple):
    """The ends of one or more steps in a row, as the first axis of each array.

    The arrays are the stepper's own, and its next steps overwrite them.
    """

    time: Floats
    iterations: Indices
    heat: Floats
    """J since the start: through each boundary, then from sources, then into storage."""
    temperature: Floats
    liquid_fraction: Floats
    conductivity: Floats
    outside_temperature: Floats
    resistance: Floats
    heat_flux: Floats
    inflow: Floats
    """These four are over the facets of the skin."""
    facet_temperature: Floats | None
    """Of a column's facets, since its fields have moved on. Else None."""
    given: dict[str, dict[str, Any]]
    """What each boundary read, by key. It broadcasts to (steps, its facets)."""
    traces: dict[str, Floats]
    """Those of the processes."""


@compiled
def remember(
    cells: Cells, past: Past, volume: Floats, imbalance: Floats, budget: Floats, step: float
) -> None:
    """Accept the step. The next starts from the heat that the fluxes left in each cell.

    That differs from w(u, χ) by the imbalance, which is thus made good and never adds up.
    """
    accept(cells)
    for i in range(cells.material.size):
        u, w = cells.temperature[i], cells.enthalpy[i]
        past.temperature_rate[i] = (u - past.temperature[i]) / step
        past.enthalpy_rate[i] = (w - past.enthalpy[i]) / step
        past.temperature[i], past.enthalpy[i] = u, w
        past.liquid_fraction[i] = cells.liquid_fraction[i]
    for i in range(volume.size):
        budget[i] = cells.enthalpy[i] - step * imbalance[i] / volume[i]
