"""A whole run with no files, for studies of many: what it would record is kept in memory."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from pf_fem.case.case import Case, blame
from pf_fem.case.observations import Borehole
from pf_fem.results import years
from pf_fem.results.lines import Lines
from pf_fem.results.sites import Sites
from pf_fem.runs.course import Course
from pf_fem.support.errors import InputWarning
from pf_fem.support.parallel import Comm
from pf_fem.support.remembering import remembering
from pf_fem.support.typing import Floats, Indices


@dataclass(frozen=True)
class Yearly:
    """The rows of `annual.csv`. `values` is (lines, years, the `names`)."""

    lines: list[str]
    years: Indices
    values: Floats
    names: list[str]


@dataclass(frozen=True)
class Watched:
    """Arrays with a row at the start and after every step."""

    times: Floats
    """Seconds."""
    temperature: Floats
    """°C, with a column for each of the case's probes."""
    liquid_fraction: Floats
    borehole: Borehole | None
    sensors: Floats
    """The model's temperature (°C) at each depth of the `borehole`."""
    history: dict[str, Floats]
    """The columns of `history.csv`, if `yearly` was asked for."""
    yearly: Yearly | None
    warnings: list[str]


@contextmanager
def one_of_many() -> Iterator[None]:
    """Files that were read before are not read again, and doubts about the input stay unsaid."""
    with remembering(), warnings.catch_warnings(action="ignore", category=InputWarning):
        yield


def watch(case: Case, comm: Comm, *, yearly: bool = False) -> Watched:
    """Run `case`, spin-up included, on all ranks of `comm`. Its warnings are given, not raised."""
    with one_of_many():
        course = Course(case, comm)
        with blame(case):
            sites = Sites(course.model)
        course.prepare()
        return _follow(course, sites, Lines(course.stepper, sites) if yearly else None)


def _follow(course: Course, sites: Sites, lines: Lines | None) -> Watched:
    times, points, history = [], [], []
    found: dict[tuple[str, int], list[float]] = {}
    chosen = np.r_[sites.probes, sites.sensors]

    def diagnose(unfinished: bool) -> None:
        assert lines
        for line, year, row, _ in lines.years.diagnosed(unfinished):
            found[line, year] = list(row.values())

    steps, begin = course.stepper.present(), 0.0
    while True:
        sampled = sites.sampler(steps)
        points.append(sampled[:, :, chosen])
        times.append(steps.time)
        if lines:
            rows, new_year = lines.follow(begin, steps, sampled)
            history.append(rows)
            if new_year:
                diagnose(unfinished=False)
        if course.finished:
            break
        begin = course.stepper.time
        steps = course.advance(pause=math.inf)

    yearly, columns = None, {}
    if lines:
        diagnose(unfinished=True)
        names, numbers = list(sites.lines), sorted({year for _, year in found})
        table = [[found[line, year] for year in numbers] for line in names]
        diagnostics = list(years.units_of(course.case))
        shape = len(names), len(numbers), len(diagnostics)
        yearly = Yearly(names, np.array(numbers, int), np.reshape(table, shape), diagnostics)
        columns = dict(zip(lines.history.columns, np.concatenate(history).T, strict=True))
    probes, sensors = np.split(np.concatenate(points), [sites.probes.stop], axis=2)
    return Watched(
        times=np.concatenate(times),
        temperature=probes[:, 0],
        liquid_fraction=probes[:, 1],
        borehole=sites.borehole,
        sensors=sensors[:, 0],
        history=columns,
        yearly=yearly,
        warnings=course.model.warnings,
    )
