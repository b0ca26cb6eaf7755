"""`compare`: which runs, under which names, and the chapters of their page."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from pf_fem.pictures.canvas import Target
from pf_fem.pictures.comparing import differences, overlays
from pf_fem.pictures.comparing.runs import Runs
from pf_fem.pictures.page import Item, publish, render
from pf_fem.pictures.run import Run
from pf_fem.results.result import Result
from pf_fem.support.errors import InputError

MOST_RUNS, LONGEST_NAME = 12, 36


def compare(
    results: Iterable[Result | Target] | Mapping[str, Result | Target],
    output: Target,
    *,
    title: str | None = None,
) -> Path:
    """Write one self-contained page, `output`, that sets two or more `results` side by side.

    Each is a `Result` or its folder, and differences count from the first. A run goes by its key if
    `results` is a dict, else by its case's title if all are short and distinct, else by its folder.
    The path is returned, and a notebook displays it as the page.
    """
    given = [results] if isinstance(results, str | os.PathLike | Result) else results
    folders = list(given.values() if isinstance(given, Mapping) else given)
    page = Path(output)
    if page.suffix.lower() not in (".html", ".htm") or page.is_dir():
        raise InputError("should be a file whose name ends in .html.", page)
    if not page.parent.is_dir():
        raise InputError(f"cannot be written, since there is no folder {page.parent}.", page)
    if len(folders) < 2:
        raise InputError("a comparison needs two result folders or more. For one, use report.")
    if len(folders) > MOST_RUNS:
        problem = f"{len(folders)} runs are too many to tell apart; the limit is {MOST_RUNS}."
        raise InputError(f"{problem} Choose fewer, or make them the members of a sweep.")
    found = [_finished(folder) for folder in folders]
    for folder, count in Counter(run.folder.resolve() for run in found).items():
        if count > 1:
            raise InputError("is given twice. Name each run once.", folder)
    names = list(map(str, given)) if isinstance(given, Mapping) else _names(found)
    runs = Runs(dict(zip(names, found, strict=True)))
    title = title or f"A comparison of {len(found)} runs"
    return publish(page, render(title, " · ".join(names), (), runs.notices(), _chapters(runs)))


def _finished(given: Result | Target) -> Run:
    folder = given.folder if isinstance(given, Result) else Path(given)
    if not folder.is_dir():
        problem = "is a file" if folder.exists() else "does not exist"
        raise InputError(f"{problem}. Give the folder that pf-fem run wrote.", folder)
    if (folder / "study.json").exists():
        problem = "holds a study of many runs, which its own report.html sets side by side."
        raise InputError(f"{problem} Give folders that pf-fem run wrote.", folder)
    result = given if isinstance(given, Result) else Result(folder)
    if not (folder / "summary.json").exists():
        problem = "holds a run that is still going, or was killed."
        raise InputError(f"{problem} Wait for it, or continue it with --resume.", folder)
    if not (run := Run(result)).seconds:
        raise InputError("holds a run that ended before its first step.", folder)
    return run


def _names(runs: list[Run]) -> list[str]:
    """Their titles if those are short and tell them apart, or else the ends of their paths."""
    titles = [run.case.title or run.folder.resolve().name for run in runs]
    titles = titles if max(map(len, titles)) <= LONGEST_NAME else []
    paths = [run.folder.resolve().parts for run in runs]
    tails = ([str(Path(*path[-n:])) for path in paths] for n in range(1, max(map(len, paths)) + 1))
    return next(names for names in (titles, *tails) if len(set(names)) == len(runs))


def _chapters(runs: Runs) -> Iterator[tuple[str, Iterable[Item]]]:
    yield "The runs", differences.overview(runs)
    yield "What differs", differences.differences(runs)
    yield "Key results", differences.key_results(runs)
    yield "Forcing", overlays.forcing(runs)
    yield "Along the lines", overlays.lines(runs)
    yield "Settlement", overlays.settlement(runs)
    yield "At the probes", overlays.probes(runs)
    yield "Snow and water", overlays.snow_and_water(runs)
    yield "Model against measurement", overlays.misfits(runs)
    if any(run.snapshots for run in runs.named.values()):  # Columns need no VTK.
        from pf_fem.pictures.comparing.sections import sections

        yield "Sections", sections(runs)
