"""A map from its case to its folder, and that folder read back."""

import gc
import math
import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

from pf_fem.case.case import Case, blame
from pf_fem.results.case_copy import write_case
from pf_fem.results.files import partial, publish, writing
from pf_fem.results.tables import read_csv
from pf_fem.runs.watching import watch
from pf_fem.studies import sharing
from pf_fem.studies.maps import dataset
from pf_fem.studies.maps.cells import Cells
from pf_fem.studies.maps.survey import survey
from pf_fem.studies.sweeps.dataset import failure
from pf_fem.studies.tally import Tally
from pf_fem.studies.vetting import files_in
from pf_fem.support.environment import import_with_own_hdf5
from pf_fem.support.errors import InputError, InputWarning, RunError
from pf_fem.support.parallel import Comm, from_root, together, world
from pf_fem.support.units import DAY, format_duration

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

FILES = ("map.nc", "cells.csv", "report.html", "case.toml")
STEPS_IN_A_PIECE = 50_000
FEWEST_PIECES, MOST_PIECES = 100, 20_000
"""Enough to keep the ranks equally busy, and few enough for one folder."""
LARGEST_PIECE = 256


class MapResult:
    """The files of a finished map in `folder`."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        if not (self.folder / "map.nc").is_file():
            raise InputError("holds no finished map: it has no map.nc.", self.folder)

    def __repr__(self) -> str:
        return f"MapResult({str(self.folder)!r})"

    @property
    def cells(self) -> "pd.DataFrame":
        """A row for each cell that failed or gave a warning: its place, `status` and `message`."""
        return read_csv(self.folder / "cells.csv")

    def to_xarray(self) -> "xr.Dataset":
        """`map.nc`. Values are read as they are used, since a map may be larger than the memory."""
        import_with_own_hdf5("netCDF4")
        import xarray as xr

        return xr.open_dataset(self.folder / "map.nc", engine="netcdf4", decode_timedelta=False)


def map(
    case: Case,
    output: str | os.PathLike[str],
    *,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
    comm: Comm | None = None,
) -> MapResult:
    """Run `case` at each cell of its series with `location = "all"`, into the folder `output`.

    All ranks of `comm` call it, and each cell runs on one. See docs/maps.md.
    """
    comm, folder = comm or world(), Path(output)
    flags = {"resume": resume, "overwrite": overwrite}
    from_root(comm, lambda: sharing.inspect(folder, "map", FILES, **flags))
    with together(comm):
        _require_seasons(case)
        cells = Cells(case)
    count = from_root(comm, lambda: survey(cells))
    total = cells.frame.count
    size = _piece_size(case, total)
    pieces = sharing.Pieces(folder, math.ceil(total / size))
    identity = from_root(comm, lambda: _identity(cells, size))
    tally = Tally(progress and comm.rank == 0, "cells" if size == 1 else f"batches of {size} cells")

    def run_piece(number: int) -> dict[str, Any]:
        chosen = range(total)[number * size : (number + 1) * size]
        return dataset.piece([_run_cell(cells, cell) for cell in chosen])

    with sharing.study_folder(folder, "map", FILES, identity, comm, **flags):
        ranks = f"{comm.size} rank{'s' * (comm.size > 1)}"
        tally.say(f"{count:,} columns on {ranks}, in a grid of {cells.frame.describe()}")
        from_root(comm, lambda: write_case(case, folder))
        if not from_root(comm, (folder / "map.nc").exists):
            pieces.complete(run_piece, comm, tally)
            from_root(comm, lambda: _gather(folder, cells, pieces, size))
        from_root(comm, lambda: _conclude(folder, pieces, tally))
    return MapResult(folder)


def _require_seasons(case: Case) -> None:
    if case.time.step != "auto" and case.time.step > 366 * DAY:
        problem = f"is {format_duration(case.time.step)}, but a map is of yearly diagnostics."
        with blame(case):
            raise InputError(f"{problem} Take steps that follow the seasons.", key="time.step")


def _piece_size(case: Case, total: int) -> int:
    """Cells that are saved together. It does not depend on the ranks, which a resume may change."""
    steps = case.time.duration / (DAY if case.time.step == "auto" else case.time.step)
    size = max(min(STEPS_IN_A_PIECE / steps, total / FEWEST_PIECES), total / MOST_PIECES)
    return min(max(int(size), 1), LARGEST_PIECE)


def _identity(cells: Cells, size: int) -> dict[str, str]:
    cases = [cells.case, *(variant.case for variant in cells.variants.values())]
    files = dict.fromkeys(file for case in cases for file in files_in(case))
    return {
        "the case": sharing.digest(cells.case),
        "an input file": sharing.digest(list(files)),
        "the size of its batches": str(size),
    }


def _run_cell(cells: Cells, cell: int) -> dataset.Outcome:
    """Only a file that cannot be read stops the map, since a resume may mend that."""
    if cells.is_masked(cell):
        return dataset.Outcome(dataset.MASKED)
    try:
        return dataset.finished(watch(cells.case_of(cell), MPI.COMM_SELF, yearly=True))
    except Exception as error:  # A user's own function may raise anything.
        return dataset.Outcome(dataset.FAILED, failure(error)["message"])
    finally:
        gc.collect(1)  # A run's arrays hang in cycles, and the command line collects only rarely.


def _gather(folder: Path, cells: Cells, pieces: sharing.Pieces, size: int) -> None:
    netcdf = import_with_own_hdf5("netCDF4")
    grid, table = folder / "map.nc", folder / "cells.csv"
    with writing(grid):
        with netcdf.Dataset(partial(grid), "w") as file, partial(table).open("wb") as listing:
            dataset.gather(file, listing, cells, pieces.read, size)
        publish(table)
        publish(grid)


def _conclude(folder: Path, pieces: sharing.Pieces, tally: Tally) -> None:
    from pf_fem.studies.maps.report import write_report

    pieces.discard()
    with MapResult(folder).to_xarray() as data:
        notices = write_report(folder, data)
        done, failed = (data.attrs[f"cells_{name}"] for name in ("finished", "failed"))
    if not done:
        raise RunError(f"no cell finished; see {folder / 'cells.csv'}. {' '.join(notices)}")
    for notice in notices:
        warnings.warn(notice, InputWarning, stacklevel=5)
    tally.say(f"Finished {done:,} of {done + failed:,} columns.")
    tally.say(f"  Results       {folder} (open report.html; the numbers are in map.nc)")
