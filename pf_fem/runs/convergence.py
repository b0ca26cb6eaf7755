"""`pf-fem check --convergence`: how far the answers move with finer cells and shorter steps."""

import math
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pf_fem.case.case import Case, blame
from pf_fem.case.meshes import Column, Mesh, Terrain
from pf_fem.results import years
from pf_fem.runs.watching import Watched, watch
from pf_fem.solver.control import DEFAULT_TOLERANCE
from pf_fem.support.errors import InputError, RunError
from pf_fem.support.parallel import Comm, from_root, world
from pf_fem.support.typing import Floats
from pf_fem.support.units import format_duration

if TYPE_CHECKING:
    import pandas as pd

_TITLES = {"finer_cells": "finer cells", "shorter_steps": "shorter steps"}


@dataclass(frozen=True)
class Convergence:
    """What `check_convergence` found. Printing it gives the table and the `notes`."""

    table: "pd.DataFrame"
    """A row for each answer: its `unit`, and its change with `finer_cells` and `shorter_steps`."""
    notes: list[str]
    """What each run changed, or why it was not made. Its column is then NaN."""

    def __str__(self) -> str:
        width = max(map(len, self.table.index), default=0) + 2
        lines = [f"{'Change with':<{width + 2}}" + "".join(f"{t:>16}" for t in _TITLES.values())]
        for name, (unit, *changes) in zip(self.table.index, self.table.to_numpy(), strict=True):
            cells = ("-" if math.isnan(c) else f"{c:.3f} {unit}" for c in changes)
            lines.append(f"  {name:<{width}}" + "".join(f"{cell:>16}" for cell in cells))
        return "\n".join([*lines, *self.notes])


def check_convergence(
    case: Case, *, comm: Comm | None = None, show: Callable[[str], Any] | None = None
) -> Convergence:
    """Run `case` as it is, with cells of half the size, and with steps of half the length.

    Nothing is written. `show` is told of each run as it begins. All ranks of `comm` call it.
    """
    import pandas as pd

    comm = getattr(getattr(case.mesh, "mesh", None), "comm", None) or comm or world()
    tell = show if show and comm.rank == 0 else lambda _: None
    tell("Running the case as it is")
    given = watch(case, comm, yearly=True)
    units = {name: unit for name, unit, _ in _changes(case, given, given)}
    table, notes = pd.DataFrame({"unit": units}), []
    with ExitStack() as stack:
        recipes = {
            "finer_cells": lambda: from_root(comm, lambda: _finer(case, stack)),
            "shorter_steps": lambda: _shorter(case),
        }
        for column, recipe in recipes.items():
            title, table[column] = _TITLES[column], math.nan
            try:
                changes, how = recipe()
                tell(f"Running it with {title}")
                other = watch(case.replace(changes), comm, yearly=True)
            except (InputError, RunError) as error:
                notes.append(f"No run with {title}: {error}")
            else:
                table[column] = [change for *_, change in _changes(case, given, other)]
                notes.append(f"{title.capitalize()}: {how}.")
    if not (case.output.probes or (given.yearly and given.yearly.lines)):
        notes.append("Add output.probes or output.lines to see temperatures and thaw depths.")
    notes.append("The error of the case as it is may be up to about twice these changes.")
    return Convergence(table, notes + [f"Warning: {warning}" for warning in given.warnings])


def _finer(case: Case, stack: ExitStack) -> tuple[dict[str, Any], str]:
    """The keys that halve the cells, and a few words on them. Any file lives as `stack` does."""
    if not isinstance(mesh := case.mesh, Mesh):
        raise InputError("a script's own mesh cannot be refined here. Pass a finer one yourself.")
    if mesh.file:
        from pf_fem.mesh.export import as_msh
        from pf_fem.mesh.refinement import halved
        from pf_fem.readers.meshes import read_mesh
        from pf_fem.support.limits import most_cells

        with blame(case, "mesh.file"):
            arrays = read_mesh(mesh.file)
        if (count := len(arrays.cells) * 2 ** arrays.points.shape[1]) > most_cells():
            raise InputError(f"{count:,} cells do not fit in this machine's memory.")
        file = Path(stack.enter_context(tempfile.TemporaryDirectory()), "finer.msh")
        file.write_text(as_msh(halved(arrays)), encoding="utf-8")
        return {"mesh.file": str(file)}, "every edge is halved, and the outline stays as it is"
    changes: dict[str, Any]
    remark = ""
    if mesh.section:
        changes = {"mesh.section.refine": 2 * mesh.section.refine}
    elif mesh.box:
        changes = {"mesh.box.cells": [2 * count for count in mesh.box.cells]}
    elif mesh.terrain:
        changes = _thinner(mesh.terrain, "mesh.terrain")
        if mesh.terrain.cell_size:
            changes["mesh.terrain.cell_size"] = mesh.terrain.cell_size / 2
        else:
            remark = ". The cells are no narrower: give cell_size to have that halved too"
    else:
        assert mesh.column
        changes = _thinner(mesh.column, "mesh.column")
    return changes, _listed(changes) + remark


def _thinner(layers: Column | Terrain, key: str) -> dict[str, Any]:
    if layers.cells:
        return {f"{key}.cells": 2 * layers.cells}
    assert layers.top_cell
    growth = math.sqrt(layers.growth)  # Two new cells then fill each old one.
    return {f"{key}.top_cell": layers.top_cell / (1 + growth), f"{key}.growth": growth}


def _shorter(case: Case) -> tuple[dict[str, Any], str]:
    time = case.time
    if time.step != "auto":
        step = min(time.step, time.duration) / 2
        return {"time.step": step}, f"time.step = {format_duration(step)}"
    # The error of one step goes with the power order + 1 of its length.
    order = time.order or 1
    changes = {"time.tolerance": (time.tolerance or DEFAULT_TOLERANCE) / 2 ** (order + 1)}
    how = _listed(changes)
    if time.max_step:
        changes["time.max_step"] = time.max_step / 2
        how += f", time.max_step = {format_duration(time.max_step / 2)}"
    return changes, how


def _listed(changes: dict[str, Any]) -> str:
    shown = {key: f"{v:.4g}" if isinstance(v, float) else v for key, v in changes.items()}
    return ", ".join(f"{key} = {value}" for key, value in shown.items())


def _changes(case: Case, given: Watched, other: Watched) -> Iterator[tuple[str, str, float]]:
    """The name of each answer, its unit, and how far it lies apart in the two runs."""

    def apart(mine: Floats, theirs: Floats) -> Floats:
        return np.abs(np.interp(given.times[1:], other.times, theirs) - mine[1:])

    for number, name in enumerate(case.output.probes):
        gaps = apart(given.temperature[:, number], other.temperature[:, number])
        known = np.isfinite(gaps)  # A probe has no value while its ground is not there.
        weights = np.diff(given.times)[known]
        rms = math.sqrt(np.average(gaps[known] ** 2, weights=weights)) if known.any() else math.nan
        yield f"probe {name}, RMS", "K", rms
        yield f"probe {name}, most", "K", _most(gaps)
    assert given.yearly
    assert other.yearly
    depth = list(years.UNITS).index("thaw_depth")
    for number, name in enumerate(given.yearly.lines):
        mine, theirs = (run.values[number, :, depth] for run in (given.yearly, other.yearly))
        yield f"yearly thaw depth {name}, most", "m", _most(np.abs(theirs - mine))
    for column, mine in given.history.items():
        kind, _, name = column.partition(":")
        if kind == "settlement":
            yield f"settlement {name}, most", "m", _most(apart(mine, other.history[column]))
        elif kind == "boundary_heat" and (peak := np.abs(mine).max()):
            share = _most(apart(mine, other.history[column])) / peak
            yield f"heat through {name}, most", "%", 100 * share


def _most(gaps: Floats) -> float:
    return float(np.fmax.reduce(gaps, initial=math.nan))
