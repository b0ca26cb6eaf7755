"""A sweep from its case to its folder, and that folder read back."""

import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

from pf_fem.case.case import Case, unused_parameters, varied
from pf_fem.results.case_copy import write_case
from pf_fem.results.tables import read_csv
from pf_fem.runs.watching import watch
from pf_fem.studies import sharing
from pf_fem.studies.sweeps import dataset
from pf_fem.studies.sweeps.members import Members, list_members
from pf_fem.studies.tally import Tally
from pf_fem.studies.vetting import files_in, require_own_mesh, vet
from pf_fem.support.environment import import_with_own_hdf5
from pf_fem.support.errors import InputError, InputWarning, RunError
from pf_fem.support.parallel import Comm, from_root, world

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

FILES = ("sweep.nc", "members.csv", "sensitivity.csv", "report.html", "case.toml")


class SweepResult:
    """The files of a finished sweep in `folder`."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        if not (self.folder / "sweep.nc").is_file():
            raise InputError("holds no finished sweep: it has no sweep.nc.", self.folder)

    def __repr__(self) -> str:
        return f"SweepResult({str(self.folder)!r})"

    @property
    def members(self) -> "pd.DataFrame":
        """A row for each member: its keys, its `status`, and a `message` if it failed or warned."""
        return read_csv(self.folder / "members.csv")

    @property
    def sensitivity(self) -> "pd.DataFrame":
        """For each `outcome` and `key`: the `share` of the variance due to it, and its `sign`."""
        return read_csv(self.folder / "sensitivity.csv")

    def to_xarray(self) -> "xr.Dataset":
        """`sweep.nc`: the probes and the yearly diagnostics by `member`; NaN where one failed."""
        import_with_own_hdf5("netCDF4")
        import xarray as xr

        return xr.load_dataset(self.folder / "sweep.nc", decode_timedelta=False)


def sweep(
    case: Case,
    output: str | os.PathLike[str],
    *,
    vary: Mapping[str, Iterable[Any]] | None = None,
    table: Any = None,
    samples: int | None = None,
    seed: int = 0,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
    comm: Comm | None = None,
) -> SweepResult:
    """Run `case` once for each member, into the folder `output`. All ranks of `comm` call it.

    `vary` lists values by dotted key. `table` is a file, a DataFrame or a list of dicts, with a row
    for each member. `samples` is a number of points, drawn by `seed`, that fill the ranges of the
    free parameters. Given together, they make every combination. Each member runs on one rank.
    """
    comm, folder = comm or world(), Path(output)
    tally = Tally(progress and comm.rank == 0, "members")
    flags = {"resume": resume, "overwrite": overwrite}
    require_own_mesh(case)
    from_root(comm, lambda: sharing.inspect(folder, "sweep", FILES, **flags))
    members = from_root(comm, lambda: list_members(case, vary, table, samples, seed))
    identity = from_root(comm, lambda: _vetted_identity(case, members))
    pieces = sharing.Pieces(folder, count := len(members.changes))

    def run_member(number: int) -> dict[str, Any]:
        try:
            member = varied(case, members.changes[number])
            return dataset.piece(member, watch(member, MPI.COMM_SELF, yearly=True))
        except Exception as error:  # A user's own function may raise anything.
            return dataset.failure(error)

    with sharing.study_folder(folder, "sweep", FILES, identity, comm, **flags):
        tally.say(f"{count:,} members on {comm.size} rank{'s' * (comm.size > 1)}")
        from_root(comm, lambda: write_case(case, folder))
        if not from_root(comm, (folder / "sweep.nc").exists):
            pieces.complete(run_member, comm, tally)
            from_root(comm, lambda: dataset.gather(folder, members, pieces))
        from_root(comm, lambda: _conclude(SweepResult(folder), pieces, tally))
    return SweepResult(folder)


def _vetted_identity(case: Case, members: Members) -> dict[str, str]:
    """Refuse a member that is no valid case, and a sweep of which no member can start.

    A sample may fall on an impossible combination, and one site of many may have a gap in its
    record. Those members are left to fail by themselves.
    """
    files: dict[Path, None] = {}
    refusals, can_start, unused = [], False, set(case.parameters or ())
    for number, changes in enumerate(members.changes):
        try:
            member = varied(case, changes)
            files |= dict.fromkeys(files_in(member))
        except InputError as error:
            error.add_note(f"That is in member {number}: {dataset.describe(changes)}.")
            if not members.sampled or (error.key or "") in changes:
                raise
            refusals.append(error)
            continue
        unused &= set(unused_parameters(member))
        if not can_start:
            try:
                vet(member)
                can_start = True
            except InputError as error:
                refusals.append(error)
    if not can_start:
        raise refusals[0]
    for key in members.keys:
        if key.removeprefix("parameters.") in unused:
            doubt = f"{key} is varied, but nothing in the case depends on it."
            warnings.warn(doubt, InputWarning, stacklevel=5)
    return {
        "the case": sharing.digest(case),
        "the members": sharing.digest([members.changes, members.names]),
        "an input file": sharing.digest(list(files)),
    }


def _conclude(result: SweepResult, pieces: sharing.Pieces, tally: Tally) -> None:
    from pf_fem.studies.sweeps.report import write_report

    pieces.discard()
    table, folder = result.members, result.folder
    notices = write_report(folder, table)
    failed = table[table["status"] == "failed"]
    if len(failed) == len(table):
        raise RunError(f"every member failed; see {folder / 'members.csv'}. {notices[0]}")
    for notice in notices:
        warnings.warn(notice, InputWarning, stacklevel=5)
    tally.say(f"Finished {len(table) - len(failed):,} of {len(table):,} members.")
    tally.say(f"  Results       {folder} (open report.html; the numbers are in sweep.nc)")
