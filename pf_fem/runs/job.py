"""A whole run: the simulation, with its results and checkpoints written as it goes."""

import json
import math
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from mpi4py import MPI

from pf_fem.case.case import Case, blame
from pf_fem.equations.user_terms import Terms
from pf_fem.results import folder as folders
from pf_fem.results.case_copy import recall_section, write_case
from pf_fem.results.checkpoint import Checkpoint, read_checkpoint, write_checkpoint
from pf_fem.results.files import replace_file
from pf_fem.results.identity import FACETS, identity, require_same, series_identity
from pf_fem.results.migration import upgrade_manifest
from pf_fem.results.recorder import Recorder
from pf_fem.results.result import Result
from pf_fem.results.sites import Sites
from pf_fem.results.temporary import remove_when_dropped
from pf_fem.results.xdmf import FieldWriter
from pf_fem.runs.course import Course
from pf_fem.runs.presets import as_begun, has_revised_presets
from pf_fem.runs.progress import Progress
from pf_fem.runs.summary import summarise
from pf_fem.solver.control import SAME_TIME, is_due, next_multiple
from pf_fem.solver.spinup import SpinupRecord
from pf_fem.support.compiled import telling_of_long_compiles
from pf_fem.support.errors import InputError, Interrupted, RunError
from pf_fem.support.parallel import Comm, from_root, reduce, world
from pf_fem.support.units import format_duration

CHECKPOINT_SECONDS = 600.0
"""On the clock, whatever the case says."""


def run(
    case: Case,
    output: str | os.PathLike[str] | None = None,
    *,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
    comm: Comm | None = None,
    terms: Terms | None = None,
) -> Result:
    """Run `case` into the folder `output`, or into a temporary one that lives as the Result does.

    `resume` continues from the folder's last checkpoint, or starts if it has none. `overwrite`
    replaces an earlier result. `progress` prints how far the run is. All ranks of `comm` call it.
    `terms(u, v, dx)` gives a UFL form (W) to add to the residual, where a positive one cools.
    """
    began = perf_counter()
    comm = getattr(getattr(case.mesh, "mesh", None), "comm", None) or comm or world()
    folder = Path(output or from_root(comm, lambda: tempfile.mkdtemp(prefix="pf-fem-")))
    with ExitStack() as stack, ExitStack() as temporary:
        if not output and comm.rank == 0:
            temporary.callback(shutil.rmtree, folder)
        from_root(comm, lambda: folders.inspect(folder, resume, overwrite))
        # All that can be wrong with the input comes out before an earlier result is touched.
        shown = Progress(progress and comm.rank == 0)
        stack.enter_context(telling_of_long_compiles(shown.compiling))
        course = _course(case, comm, folder if resume else None, terms)
        job = _Job(course, folder, shown, began)
        from_root(comm, lambda: stack.enter_context(folders.locked(folder)))
        from_root(comm, lambda: folders.inspect(folder, resume, overwrite))
        stack.callback(job.close)
        job.carry_out(resume)
        result = Result(folder)
        if not output:
            remove_when_dropped(result, comm)
            temporary.pop_all()
    return result


def _course(case: Case, comm: Comm, resumed: Path | None, terms: Terms | None) -> Course:
    doubts: list[str] = []
    if resumed:
        from_root(comm, lambda: recall_section(case, resumed))
    if resumed and has_revised_presets(case) and (saved := read_checkpoint(resumed, comm)):
        case, doubts = as_begun(case, saved.numbers["identity"])
    course = Course(case, comm, terms)
    for doubt in doubts:
        course.warn(doubt)
    return course


class _Job:
    def __init__(self, course: Course, folder: Path, progress: Progress, began: float) -> None:
        self._course, self._folder, self._progress = course, folder, progress
        self._case, self._model = course.case, course.model
        self._stepper = course.stepper
        self._comm = self._model.domain.comm
        with blame(self._case):
            self._recorder = Recorder(folder, self._stepper, Sites(self._model))
        self._identity = identity(self._model)
        self._identity["the observed depths"] = self._recorder.layout()["borehole"]
        if (month := self._case.output.year_start or 1) > 1:
            self._identity["output.year_start"] = month
        self._fields: FieldWriter | None = None
        self._signal = self._signal_seen = self._checkpoints = 0
        self._began, self._stepping, self._last_saved = began, 0.0, perf_counter()

    def carry_out(self, resume: bool) -> None:
        saved = read_checkpoint(self._folder, self._comm) if resume else None
        if saved:
            self._resume(saved)
        else:
            self._begin(resume)
        from_root(self._comm, lambda: write_case(self._case, self._folder))
        self._progress.announce(self._model, self._stepper.time, self._course.notes)
        with self._catching_signals():
            self._spin_up()
            if self._fields is None:
                self._recorder.open()
                self._recorder.record(self._stepper.present())
                self._fields = FieldWriter(self._folder, self._model, [])
                self._fields.write(0.0)
                self._checkpoint()
            self._step_to_the_end(self._fields)

    def _begin(self, resume: bool) -> None:
        if resume and from_root(self._comm, (self._folder / "summary.json").exists):
            raise InputError(
                "has a result but no checkpoint. Start anew with --overwrite.", self._folder
            )
        self._course.start(self._course.initial_state())
        from_root(self._comm, lambda: folders.clear(self._folder, self._recorder.layout()))

    def _resume(self, saved: Checkpoint) -> None:
        numbers, model, case = saved.numbers, self._model, self._case
        time = numbers["stepper"]["time"]
        with blame(case):
            if time > case.time.duration * (1 + SAME_TIME):
                problem = f"lies before the checkpoint, which is at {format_duration(time)}."
                raise InputError(problem, key="time.end")
            mend = "Undo that, or start a new run from this one with initial.result."
            before, now = numbers["identity"], self._identity | series_identity(model, time)
            require_same(before | {FACETS: now[FACETS]}, now, mend)
            if "format" in numbers["tables"]:
                require_same(before, now, mend)
            elif before[FACETS] != now[FACETS]:
                self._course.warn(
                    "the boundaries hold other facets than they did in this checkpoint of format "
                    "1, whose top could take in a wall or leave out a cliff. The run goes on with "
                    "the present ones."
                )
        for damage in saved.skipped:
            self._course.warn(f"{damage} Continuing from {saved.path.name} instead.")
        arrays = saved.on_cells(model.domain)
        same_steps = numbers["step"] == case.time.step
        next_step = numbers["stepper"]["next_step"] if same_steps else self._stepper.control.size
        self._stepper.restore(numbers["stepper"] | {"next_step": next_step}, arrays)
        self._course.started, self._checkpoints = True, int(saved.path.stem) + 1
        if spinup := self._course.spinup:
            spinup.record, spinup.mean = SpinupRecord(**numbers["spinup"]), arrays["spinup_mean"]
        self._course.doubt_extent()
        self._began -= numbers["seconds"]["total"]
        self._stepping = numbers["seconds"]["stepping"]
        self._stepper.solver.linear_iterations = numbers["krylov"]
        self._stepper.solver.linear_seconds = numbers["seconds"]["linear"]
        from_root(self._comm, lambda: upgrade_manifest(self._folder))
        if numbers["snapshots"]:
            self._recorder.open(numbers["tables"], saved.whole("years", self._comm))
            self._fields = FieldWriter(self._folder, model, numbers["snapshots"])
        from_root(self._comm, lambda: folders.tidy(self._folder, len(numbers["snapshots"])))

    def _spin_up(self) -> None:
        def after_step() -> None:
            if self._alarms()[0]:
                raise self._interruption()

        while self._course.spinning:
            assert self._course.spinup
            try:
                self._course.cycle(after_step)
            except (InputError, RunError) as error:
                self._save_after(error)
                raise
            self._progress.spun(self._course.spinup.record)
            if self._alarms()[1]:
                self._checkpoint()

    def _step_to_the_end(self, fields: FieldWriter) -> None:
        course, stepper, output = self._course, self._stepper, self._case.output
        while not course.finished:
            before, clock = stepper.time, perf_counter()
            try:
                every = output.checkpoint_every
                steps = course.advance(next_multiple(before, every) if every else math.inf)
            except (InputError, RunError) as error:
                self._save_after(error)
                raise
            self._stepping += perf_counter() - clock
            self._recorder.record(steps)
            if is_due(before, stepper.time, output.every):
                fields.write(stepper.time)
            self._progress.advance(stepper)
            signalled, overdue = self._alarms()
            if course.finished:
                break
            if signalled:
                self._end("stopped")
                raise self._interruption()
            if overdue or is_due(before, stepper.time, output.checkpoint_every):
                self._checkpoint()
        if fields.times[-1] < stepper.time:
            fields.write(stepper.time)
        self._progress.conclude(self._end("finished"), self._folder)

    def _save_after(self, error: InputError | RunError) -> None:
        """The stepper has rolled back to its last good state: keep that."""
        self._end("stopped" if isinstance(error, Interrupted) else "failed")
        if not isinstance(error, Interrupted):
            error.add_note(f"The last good state is saved in {self._folder}.")

    def _alarms(self) -> tuple[bool, bool]:
        """Whether any rank has had a signal, and whether a checkpoint is overdue."""
        overdue = perf_counter() > self._last_saved + CHECKPOINT_SECONDS
        if self._comm.size > 1:
            alarms = np.array([self._signal, overdue])
            self._signal_seen, overdue = reduce(self._comm, alarms, MPI.MAX)
        else:
            self._signal_seen = self._signal
        return bool(self._signal_seen), bool(overdue)

    def _interruption(self) -> Interrupted:
        time = format_duration(self._stepper.time)
        when = f"at t = {time}" if self._fields else "in the spin-up"
        name = signal.Signals(self._signal_seen).name
        return Interrupted(f"stopped by {name} {when}. The state is saved: continue with --resume.")

    @contextmanager
    def _catching_signals(self) -> Iterator[None]:
        """A signal only raises a flag, so that all ranks stop after the same step."""

        def note(number: int, _: Any) -> None:
            self._signal = number

        main = threading.current_thread() is threading.main_thread()
        before = {n: signal.signal(n, note) for n in (signal.SIGINT, signal.SIGTERM) if main}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _seconds(self) -> dict[str, float]:
        linear = self._stepper.solver.linear_seconds
        return {"total": perf_counter() - self._began, "stepping": self._stepping, "linear": linear}

    def _checkpoint(self) -> None:
        stepper, spinup = self._stepper, self._course.spinup
        tables, years = self._recorder.save()
        state, arrays = stepper.save()
        numbers = {
            "finished": self._course.finished,
            "identity": self._identity | series_identity(self._model, stepper.time),
            "step": self._case.time.step,
            "stepper": state,
            "spinup": spinup and asdict(spinup.record),
            "tables": tables,
            "snapshots": self._fields.times if self._fields else [],
            "seconds": self._seconds(),
            "krylov": stepper.solver.linear_iterations,
        }
        arrays |= {"spinup_mean": spinup.mean} if spinup else {}
        domain = self._model.domain
        write_checkpoint(self._folder, self._checkpoints, domain, numbers, arrays, {"years": years})
        self._checkpoints, self._last_saved = self._checkpoints + 1, perf_counter()

    def _end(self, status: str) -> dict[str, Any]:
        self._checkpoint()
        if self._fields:
            self._fields.close()

        def write() -> dict[str, Any]:
            misfit = None
            if self._fields:
                self._recorder.finish()
                misfit = self._recorder.compare()
            summary = summarise(self._course, status, self._seconds(), misfit)
            text = json.dumps(summary, indent=2, allow_nan=False, ensure_ascii=False)
            replace_file(self._folder / "summary.json", text + "\n")
            return summary

        return from_root(self._comm, write)

    def close(self) -> None:
        self._progress.close()
        self._recorder.close()
