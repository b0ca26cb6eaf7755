"""A case, step by step."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pf_fem.case.case import Case
from pf_fem.equations.user_terms import Terms
from pf_fem.runs.course import Course
from pf_fem.support.errors import RunError
from pf_fem.support.parallel import Comm

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class State:
    """The ground at `time` (s). The fields are DG0 Functions, which the next step overwrites."""

    time: float
    """Seconds since the start."""
    temperature: Any
    """°C."""
    liquid_fraction: Any
    """χ, the share of the water that is liquid."""
    enthalpy: Any
    """J/m³, zero for ice at 0 °C."""
    iterations: int
    """Linear solves in the step that led here."""


class Simulation:
    """Iterating over it takes the steps, and gives the State after each. Nothing is written.

    Under MPI every rank makes the same calls. `comm` is by default all ranks.
    `terms` adds to the equation, as it does in `run`.
    """

    def __init__(self, case: Case, comm: Comm | None = None, *, terms: Terms | None = None) -> None:
        self.case, self._course = case, Course(case, comm, terms)
        self._exhausted = False

    @property
    def mesh(self) -> Any:
        """The DOLFINx mesh."""
        return self._course.model.domain.mesh

    @property
    def state(self) -> State:
        """The present state: before the first step the initial one, after any spin-up."""
        self._course.prepare()
        fields, stepper = self._course.model.fields, self._course.stepper
        functions = fields.temperature, fields.liquid_fraction, fields.enthalpy
        return State(stepper.time, *functions, stepper.effort.last_iterations)

    @property
    def energy_error(self) -> float:
        """|change of stored enthalpy − net heat supplied| over the gross heat exchanged."""
        return self._course.energy_error

    @property
    def cut_steps(self) -> int:
        """How often a step failed to converge, and was halved."""
        return self._course.stepper.effort.cut_steps

    def __iter__(self) -> Iterator[State]:
        if self._exhausted:
            raise RunError(
                "this Simulation has finished, and keeps only its last state. To go through the "
                "steps again, make a new one: Simulation(case)."
            )
        self._course.prepare()
        while not self._course.finished:
            self._course.advance()
            yield self.state
        self._exhausted = True

    def to_frame(self) -> "pd.DataFrame":
        """The present state of every cell, in the mesh's original order, on every rank.

        A cell that is not there at this stage has no material, and NaN for its state.
        """
        import pandas as pd

        self._course.prepare()
        domain, cells = self._course.model.domain, self._course.model.fields.cells
        centre = domain.geometry.centre
        columns = dict(zip(domain.axes, centre.T, strict=False))
        columns |= {"depth": domain.depth(centre), "volume": domain.geometry.volume}
        for name in ("material", "temperature", "liquid_fraction", "enthalpy"):
            columns[name] = getattr(cells, name)
        for name, column in columns.items():
            block = domain.ordering.to_block(column[: domain.geometry.owned])
            columns[name] = np.concatenate(domain.comm.allgather(block))
        absent = columns["material"] == len(self.case.materials)
        columns["material"] = np.array([*self.case.materials, ""])[columns["material"]]
        table = pd.DataFrame(columns)
        table.loc[absent, ["temperature", "liquid_fraction", "enthalpy"]] = np.nan
        return table
