"""The one way in which something beyond conduction joins a run."""

from typing import Any

from pf_fem.support.typing import Floats


class Process:
    """Adds terms, state and outputs. A subclass overrides what it needs.

    The stepper, the checkpoints and the snapshots know processes only through these methods, which
    all ranks call together. A case that has no use for a process never makes it.
    """

    def terms(self, v: Any) -> list[Any]:
        """Linear forms over the cells: heat taken from each (W). It counts as a negative source."""
        return []

    def state(self) -> dict[str, Floats]:
        """The arrays over cells that the next step depends on. A resume writes into them."""
        return {}

    def outputs(self) -> dict[str, Floats]:
        """Arrays over cells, for each snapshot of the fields."""
        return {}

    def identity(self) -> dict[str, Any]:
        """What a resume must find unchanged, beyond the keys of the case."""
        return {}

    def start(self) -> None:
        """The ground has been given a state with no past."""

    def begin(self, begin: float, end: float) -> None:
        """A step between these times (s) is about to be tried."""

    def accept(self, step: float) -> None:
        """The cells hold the end of a step of so many seconds, which will stand."""

    def complaint(self, cell: int, step: float) -> str | None:
        """What this process may have done wrong in a `cell` where a step failed. One rank only."""
        return None
