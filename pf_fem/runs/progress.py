"""What a run says: a bar on a terminal, plain lines in a log, and a closing summary."""

import os
import sys
from collections.abc import Callable
from pathlib import Path
from time import monotonic
from typing import Any

from pf_fem.equations.model import Model
from pf_fem.solver.spinup import SpinupRecord
from pf_fem.solver.stepper import Stepper
from pf_fem.support.units import format_duration

LOG_SECONDS = 60.0
"""A log gets a line at each tenth of the run, and at least this often."""


class Meter:
    """Lines and a bar. Silent unless `enabled`, which it is on rank 0 alone."""

    def __init__(self, enabled: bool) -> None:
        self.enabled = enabled
        self._bar: Any = None
        self._tenth, self._shown = 0, monotonic()

    def say(self, text: str) -> None:
        """Print a line."""
        if self.enabled:
            try:
                print(text, flush=True)
            except OSError:
                # The reader has gone, as `head` or a dropped connection does. The run goes on.
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

    def restart(self, done: float) -> None:
        """The work begins with this share `done`."""
        self._tenth = int(10 * done)

    def show(self, done: float, describe: Callable[[], str]) -> None:
        """This share is `done`. It is shown only if that is news."""
        waited, new_tenth = monotonic() - self._shown, int(10 * done + 1e-9) > self._tenth
        if not self.enabled or (not new_tenth and waited < 0.1):
            return
        if on_terminal():
            self._draw(done, describe())
        elif new_tenth or waited > LOG_SECONDS:
            self.say(f"{done:4.0%}  {describe()}")
        else:
            return
        self._tenth, self._shown = int(10 * done + 1e-9), monotonic()

    def _draw(self, done: float, text: str) -> None:
        from rich import progress
        from rich.console import Console

        if self._bar is None:
            columns = (
                progress.BarColumn(),
                progress.TaskProgressColumn(),
                progress.TimeRemainingColumn(),
            )
            console = Console(force_terminal=True)
            self._bar = progress.Progress(
                *columns, "{task.description}", console=console, auto_refresh=False
            )
            self._bar.start()
            self._bar.add_task(text, total=1, completed=done)
        self._bar.update(self._bar.task_ids[0], completed=done, description=text, refresh=True)

    def close(self) -> None:
        """Give the terminal back."""
        if self._bar is not None:
            self._bar.stop()
            self._bar = None


class Progress(Meter):
    """What one run says."""

    _duration = 1.0

    def compiling(self) -> None:
        """Kernels that are not in the cache are being compiled."""
        self.say("Compiling, which takes up to a minute. Later runs of this kind start at once.")

    def announce(self, model: Model, time: float, notes: list[str]) -> None:
        """The run is about to start from `time`, with these `notes` on its state."""
        domain, self._duration = model.domain, model.case.time.duration
        self.restart(time / self._duration)
        ranks = f"{domain.comm.size} ranks" if domain.comm.size > 1 else "1 rank"
        span = f"{'resuming at ' + format_duration(time) + ', to ' if time else ''}"
        self.say(
            f"{domain.cell_count:,} cells ({domain.mesh.topology.cell_name()}) on {ranks}, "
            f"{span}{format_duration(self._duration)}"
        )
        for note in (*(f"Mesh: {note}" for note in domain.notes), *notes):
            self.say(note)

    def spun(self, record: SpinupRecord) -> None:
        """A spin-up cycle has ended."""
        change = f": the mean changed by {record.change:.2g} K" if record.change is not None else ""
        self.say(f"Spin-up cycle {record.cycles}{change}")

    def advance(self, stepper: Stepper) -> None:
        """A step has ended."""

        def describe() -> str:
            time, effort = format_duration(stepper.time), stepper.effort
            return f"t = {time}, step {effort.steps:,}, {effort.cut_steps} cut"

        if self.enabled:
            self.show(stepper.time / self._duration, describe)

    def conclude(self, summary: dict[str, Any], folder: Path) -> None:
        """The run has finished."""
        self.close()
        seconds = summary["seconds"]
        lines = {
            "Steps": f"{summary['steps']:,}, {summary['cut_steps']} cut",
            "Iterations": "{mean:.2f} a step ({min} to {max})".format(**summary["iterations"]),
            "Energy error": f"{summary['energy_error']:.1e} of the heat exchanged",
        }
        if spinup := summary.get("spinup"):
            outcome = "converged" if spinup["converged"] else "NOT converged"
            lines["Spin-up"] = f"{outcome} after {spinup['cycles']} cycles"
        if misfit := summary.get("observations"):
            lines["Observations"] = "none within the run"
            if misfit["count"]:
                lines["Observations"] = f"RMSE {misfit['rmse']:.2f} K, bias {misfit['bias']:+.2f} K"
            for row in (row for row in misfit["by_depth"] if row["count"]):
                lines[f"  at {row['depth']:g} m"] = (
                    f"RMSE {row['rmse']:.2f} K, bias {row['bias']:+.2f} K"
                )
        lines["Results"] = f"{folder} (open fields.xdmf in ParaView, or run pf-fem report on it)"
        self.say(
            f"Finished in {seconds['total']:.1f} s, {seconds['stepping']:.1f} s of it stepping."
        )
        for label, text in lines.items():
            self.say(f"  {label:<14}{text}")


def on_terminal() -> bool:
    """Whether a person is watching. mpirun hides the terminal, so `pf-fem run -n` passes word."""
    return sys.stdout.isatty() or os.environ.get("PF_FEM_TERMINAL") == "1"
