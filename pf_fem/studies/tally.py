"""How far a study is: a bar on a terminal, plain lines in a log."""

from collections.abc import Callable
from time import monotonic

from pf_fem.runs.progress import Meter


class Tally(Meter):
    """Counts `things`, such as "members". Silent unless `enabled`, which it is on rank 0 alone."""

    def __init__(self, enabled: bool, things: str) -> None:
        super().__init__(enabled)
        self.things, self._total, self._counted = things, 1, 0.0

    def begin(self, total: int, done: int = 0) -> None:
        """The work starts, or resumes with so many `done`."""
        self._total = max(total, 1)
        self.restart(done / self._total)
        if done:
            self.say(f"Resuming with {done:,} of {total:,} {self.things} done")

    def update(self, count: Callable[[], int]) -> None:
        """Show the `count`, which is asked for at most a few times a second."""
        if self.enabled and monotonic() > self._counted + 0.25:
            done, self._counted = count(), monotonic()
            self.show(done / self._total, lambda: f"{done:,} of {self._total:,} {self.things}")

    def end(self, count: Callable[[], int]) -> None:
        """Show the last count, and give the terminal back."""
        self._counted = 0.0
        self.update(count)
        self.close()
