"""The one way in which something beyond conduction joins a run."""

import math
from typing import Any

from pf_fem.support.typing import Floats, Mask


class Process:
    """Adds terms, state and outputs. A subclass overrides what it needs.

    The stepper, the checkpoints and the results know processes only through these methods, which
    all ranks call together. A case that has no use for a process never makes it.
    """

    marches = False
    """Whether a column may take many steps without calling `begin`, `iterate` and `accept`."""

    # What it adds to the equations

    def terms(self, v: Any) -> list[Any]:
        """Linear forms over the cells: heat taken from each (W). It counts as a negative source."""
        return []

    # The course of a run

    def start(self) -> None:
        """The ground has been given a state with no past."""

    def rewind(self) -> None:
        """The clock has been set to 0: after `start`, and after each cycle of a spin-up.

        `drivers.spinning` is then true if another cycle follows.
        """

    def rearrange(self, changed: Mask) -> None:
        """A stage has begun, and the `changed` cells hold another material, or none."""

    def settle(self) -> None:
        """The steady state is about to be sought from the present one, under mean conditions."""

    def longest_step(self) -> float:
        """The longest step (s) from the present state over which what it lags stays stable."""
        return math.inf

    def begin(self, begin: float, end: float) -> None:
        """A step between these times (s) is about to be tried. Its conditions are set.

        The two are equal where the conditions are only to be shown, at a start or a resume.
        """

    def iterate(self) -> None:
        """The cells and facets hold a new iterate, whose residual is about to be evaluated."""

    def accept(self, step: float) -> None:
        """The cells hold the end of a step of so many seconds, which will stand."""

    def doubts(self) -> list[str]:
        """Sentences for the user on the steps just taken. Each is shown once."""
        return []

    def complaint(self, cell: int, step: float) -> str | None:
        """What this process may have done wrong in a `cell` where a step failed. One rank only."""
        return None

    # Checkpoints

    def state(self) -> dict[str, Floats]:
        """The arrays over cells that the next step depends on. A resume writes into them."""
        return {}

    def numbers(self) -> dict[str, Any]:
        """Whatever else it depends on, as JSON can hold it, and the same on all ranks."""
        return {}

    def restore(self, numbers: dict[str, Any]) -> None:
        """Take back those `numbers`. The arrays of `state` are filled already."""

    def identity(self) -> dict[str, Any]:
        """What a resume must find unchanged, beyond the keys of the case."""
        return {}

    # Results

    def outputs(self) -> dict[str, Floats]:
        """Arrays over cells, for each snapshot of the fields."""
        return {}

    def traces(self) -> dict[str, Floats]:
        """Flat arrays to note at the end of every step. They must always be the same arrays."""
        return {}

    def columns(self) -> list[str]:
        """The names of its columns in `history.csv`."""
        return []

    def rows(self, traces: dict[str, Floats]) -> list[Floats]:
        """Each of those columns for some steps, from `traces` that have a row for each step."""
        return []

    def account(self) -> tuple[float, float]:
        """J since t = 0 in a store of its own: its change, and the net heat supplied to it.

        These are of the whole mesh, and one rank alone may ask.
        """
        return 0.0, 0.0

    def summary(self) -> dict[str, Any]:
        """Entries for `summary.json`. One rank alone may ask."""
        return {}
