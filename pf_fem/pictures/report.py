"""`report.html`: a result folder on one self-contained page."""

from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

from pf_fem.pictures.canvas import Target
from pf_fem.pictures.chapters import (
    flow,
    forcing,
    lines,
    materials,
    numerics,
    outcomes,
    sensors,
    settlement,
    surface,
)
from pf_fem.pictures.inline import Drawn
from pf_fem.pictures.page import Item, write_page
from pf_fem.pictures.run import Run
from pf_fem.results.result import Result
from pf_fem.support.errors import InputError


def report(folder: Result | Target) -> Path:
    """Write `report.html` into a result folder, with all that the run has so far.

    It returns the file's path, which a notebook displays as the report.
    """
    home = folder.folder if isinstance(folder, Result) else Path(folder)
    if (home / "study.json").exists() and (written := home / "report.html").exists():
        return Drawn(written, written.read_bytes())  # A study writes its own, as it ends.
    run = Run(folder if isinstance(folder, Result) else Result(folder))
    return write_page(home, run.facts(), run.notices(), _chapters(run), run.summary.get("versions"))


def _chapters(run: Run) -> Iterator[tuple[str, Iterable[Item]]]:
    """First the answers, then what was modelled, then the results in full, then the checks."""
    drawn = _drawings(run)
    if not run.seconds:
        yield "Fields", drawn.get("fields", ())
        return
    yield "Key results", outcomes.outcomes(run)
    yield "The ground", chain(drawn.get("section", ()), _stages(run))
    yield "Materials", materials.materials(run)
    yield "Forcing", forcing.forcing(run)
    yield "Fields", drawn.get("fields", ())
    yield "Deepest thaw", drawn.get("envelope", ())
    yield "Settlement", settlement.settlement(run)
    yield "The surface", surface.surface(run)
    yield "Flow", chain(drawn.get("flow", ()), flow.balance(run))
    for line in run.layout["lines"]:
        column = line == "column" and run.dimension == 1
        yield "The column" if column else f"Line {line}", lines.line(run, line)
    yield "Model against measurement", sensors.measurements(run)
    yield "Probes", sensors.probes(run)
    yield "Energy balance", numerics.energy(run)
    yield "Solver effort", numerics.effort(run)


def _drawings(run: Run) -> dict[str, Iterator[Item]]:
    """The parts that draw the mesh. A column has none, and is spared the import of VTK."""
    if not run.snapshots:
        return {}
    from pf_fem.pictures.chapters import fields, section
    from pf_fem.pictures.ground import Ground

    ground = Ground(run)
    parts = {
        "section": section.section(ground),
        "fields": fields.fields(ground),
        "envelope": fields.envelope(ground),
        "flow": fields.head(ground),
    }
    return {name: _as_far_as_it_goes(items) for name, items in parts.items()}


def _as_far_as_it_goes(items: Iterator[Item]) -> Iterator[Item]:
    try:
        yield from items
    except InputError as error:  # A cut may pass beside the ground.
        yield Item(f"A drawing is left out, since the mesh {error.problem}")


def _stages(run: Run) -> Iterator[Item]:
    if rows := [[run.when(one["time"]), "; ".join(one["changes"])] for one in run.stages]:
        yield Item("The stages.", rows=[["When", "What changes"], *rows])
