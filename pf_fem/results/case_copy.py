"""The case as it was run, kept with its result so that it can run again."""

from pathlib import Path

from pf_fem.case import toml
from pf_fem.case.case import Case
from pf_fem.results.files import replace_file


def write_case(case: Case, folder: Path) -> None:
    """Write `case.toml` into the result `folder`. Rank 0 only."""
    replace_file(folder / "case.toml", toml.dumps(case, folder))
