"""A calibration from its case to its folder, and that folder read back."""

import json
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from pf_fem.case.calibration import Calibration
from pf_fem.case.case import Case, blame, unused_parameters
from pf_fem.case.parameters import free_parameters, share_of_range
from pf_fem.results.case_copy import write_case
from pf_fem.results.files import replace_file
from pf_fem.results.tables import csv_row, read_csv
from pf_fem.runs.progress import Meter
from pf_fem.runs.watching import one_of_many
from pf_fem.studies import sharing
from pf_fem.studies.calibration import alternatives
from pf_fem.studies.calibration.findings import Findings, remarks
from pf_fem.studies.calibration.problem import Problem, fitted_until
from pf_fem.studies.calibration.search import rms, search
from pf_fem.studies.vetting import require_own_mesh, vet
from pf_fem.support.errors import InputError, InputWarning
from pf_fem.support.parallel import Comm, from_root, world

if TYPE_CHECKING:
    import pandas as pd

SUMMARY = "calibration.json"
FILES = (SUMMARY, "calibrated.toml", "samples.csv", "comparison.csv", "report.html")


class CalibrationResult:
    """The files of a finished calibration in `folder`."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        if not (self.folder / SUMMARY).is_file():
            raise InputError(f"holds no finished calibration: it has no {SUMMARY}.", self.folder)

    def __repr__(self) -> str:
        return f"CalibrationResult({str(self.folder)!r})"

    @property
    def summary(self) -> dict[str, Any]:
        """`calibration.json`: the `parameters` with their 90 % intervals, the `rmse`, and more."""
        return json.loads((self.folder / SUMMARY).read_bytes())

    @property
    def case(self) -> Case:
        """The case with the fitted values."""
        return Case.from_file(self.folder / "calibrated.toml")

    @property
    def samples(self) -> "pd.DataFrame":
        """Sets of parameters that the data allow, a row each: a `table` for `sweep`."""
        return read_csv(self.folder / "samples.csv")

    @property
    def comparison(self) -> "pd.DataFrame":
        """Measured and modelled temperature (°C) by depth (m) and time (s), and if fitted."""
        return read_csv(self.folder / "comparison.csv")


def calibrate(
    case: Case,
    output: str | os.PathLike[str],
    *,
    closures: bool = False,
    seed: int = 0,
    overwrite: bool = False,
    progress: bool = False,
    comm: Comm | None = None,
) -> CalibrationResult:
    """Fit the free parameters of `case` to its observations, into the folder `output`.

    `closures` fits it in equilibrium, with kinetics and with hysteresis, ranks the three, and keeps
    the best. `seed` draws the starts and the samples. The ranks of `comm` share the runs.
    """
    began, comm, folder = perf_counter(), comm or world(), Path(output)
    meter, settings = Meter(progress and comm.rank == 0), case.calibration or Calibration()
    flags = {"resume": False, "overwrite": overwrite}
    require_own_mesh(case)
    from_root(comm, lambda: sharing.inspect(folder, "calibration", FILES, **flags))
    cases = alternatives.rivals(case, closures)
    until = from_root(comm, lambda: _vetted_until(case, cases))
    # A parameter that serves only some alternatives is held in the others.
    unused = {name: set(unused_parameters(one)) for name, one in cases.items()}
    idle = set.intersection(*unused.values())
    problems = {name: Problem(one, until, unused[name] - idle, comm) for name, one in cases.items()}
    if len({problem.readings.time.tobytes() for problem in problems.values()}) > 1:
        with blame(case, "calibration.alternatives"):
            raise InputError("must share their observations and their steps to be ranked.")

    with sharing.study_folder(folder, "calibration", FILES, {}, comm, **flags):
        try:
            found = _fit_all(problems, settings.starts, seed, meter)
        finally:
            meter.close()
        scores = alternatives.scores(found)
        best = found[next(iter(scores))]
        summary, samples = best.summarise(settings.samples, seed)
        for name in sorted(idle & summary["parameters"].keys()):
            summary["warnings"].append(f"nothing in the case depends on parameters.{name}.")
        if len(found) > 1:
            summary["ranking"] = [
                {"name": name, "score": score, "rmse": found[name].rmse()}
                | {"parameters": found[name].values}
                for name, score in scores.items()
            ]
        summary |= {
            "until": until,
            "runs": sum(problem.runs for problem in problems.values()),
            "seconds": perf_counter() - began,
        }
        from_root(comm, lambda: _write(folder, best, summary, samples))
    for doubt in summary["warnings"] if comm.rank == 0 else ():
        warnings.warn(doubt, InputWarning, stacklevel=2)
    for line in _closing_lines(summary, folder):
        meter.say(line)
    return CalibrationResult(folder)


def _vetted_until(case: Case, cases: dict[str, Case]) -> float:
    with blame(case):
        free_parameters({k: p for one in cases.values() for k, p in (one.parameters or {}).items()})
    with one_of_many():
        until = fitted_until(case)
    for one in cases.values():
        vet(one)
    return until


def _fit_all(
    problems: dict[str, Problem], starts: int, seed: int, meter: Meter
) -> dict[str, Findings]:
    """Alternatives also set out from the closest fit so far, so that none loses by a poor start."""
    found: dict[str, Findings] = {}

    def closest() -> Findings:
        return min(found.values(), key=lambda one: rms(one.fit.residuals))

    def fit(problem: Problem, starts: int, before: float, share: float) -> Findings:
        def tell(done: float, rmse: float) -> None:
            meter.show(before + share * done, lambda: f"run {problem.runs:,}, {rmse:.2f} K")

        values = closest().values if found else {}
        first = [share_of_range(p, values.get(key, p.value)) for key, p in problem.free.items()]
        findings = Findings(problem, search(problem, np.array(first), starts, seed, tell))
        tell(1.0, rms(findings.fit.residuals))
        return findings

    for number, (name, problem) in enumerate(problems.items()):
        count, readings = len(problem.free), problem.readings.fitted.sum()
        meter.say(
            f"Fitting {count} parameter{'s' * (count != 1)} to {readings:,} readings"
            + (f": {name}" if name else "")
        )
        found[name] = fit(problem, starts, number / len(problems), 1 / len(problems))
    for name in list(found)[: list(found.values()).index(closest())]:
        again = fit(problems[name], 1, 1.0, 0.0)
        found[name] = min(found[name], again, key=lambda one: rms(one.fit.residuals))
    return found


def _write(
    folder: Path, best: Findings, summary: dict[str, Any], samples: list[dict[str, float]]
) -> None:
    from pf_fem.studies.calibration.report import write_report

    write_case(best.case, folder, "calibrated.toml")
    rows: list[Any] = [[f"parameters.{name}" for name in best.values]]
    rows += [sample.values() for sample in samples]
    replace_file(folder / "samples.csv", b"".join(map(csv_row, rows)))
    readings = best.problem.readings
    columns = {
        "depth": readings.depth,
        "time": readings.time,
        "measured": readings.measured,
        "modelled": readings.measured + best.errors,
        "fitted": readings.fitted,
    }
    rows = [columns, *zip(*(column.tolist() for column in columns.values()), strict=True)]
    replace_file(folder / "comparison.csv", b"".join(map(csv_row, rows)))
    text = json.dumps(summary, indent=2, allow_nan=False, ensure_ascii=False)
    replace_file(folder / SUMMARY, text + "\n")
    write_report(folder, summary, columns, samples, best.case.time.start)


def _closing_lines(summary: dict[str, Any], folder: Path) -> Iterator[str]:
    def errors(rmse: dict[str, Any]) -> str:
        later = "" if rmse["held_out"] is None else f", {rmse['held_out']:.2f} K held out"
        return f"RMSE {rmse['fitted']:.2f} K fitted{later}"

    yield f"Finished in {summary['seconds']:.1f} s, with {summary['runs']:,} runs."
    lines = [
        (f"{place}. {one['name']}", f"{errors(one['rmse'])}, score {one['score']:.1f}")
        for place, one in enumerate(summary.get("ranking", ()), 1)
    ]
    lines += [("First guess", errors(summary["rmse_before"])), ("Fit", errors(summary["rmse"]))]
    for name, remark in remarks(summary).items():
        interval = "{value:.3g} (90 %: {low:.3g} to {high:.3g})".format(
            **summary["parameters"][name]
        )
        lines.append((name, f"{interval}  {remark}".rstrip()))
    lines.append(("Results", f"{folder} (open report.html)"))
    width = max(len(label) for label, _ in lines) + 2
    yield from (f"  {label:<{width}}{text}" for label, text in lines)
