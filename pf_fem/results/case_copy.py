"""The case as it was run, kept with its result so that it can run again."""

from itertools import count
from pathlib import Path

from pf_fem.case.case import Case, as_text, values_in
from pf_fem.case.series import Series, as_file
from pf_fem.results.files import replace_file, writing
from pf_fem.support.schema import Table


def write_case(case: Case, folder: Path, name: str = "case.toml") -> None:
    """Write the case into the result `folder`, and each series of arrays. Rank 0 only."""
    home = folder.resolve() / "series"
    # A case that was itself read from this folder still needs its files.
    needed = {value.file for _, _, value, _ in values_in(case) if isinstance(value, Series)}
    free = (file for number in count() if (file := home / f"{number:06}.csv") not in needed)

    def saved(table: Table) -> Table:
        if not isinstance(table, Series) or table.file is not None:
            return table
        copy, text = as_file(table, file := next(free))
        with writing(home):
            home.mkdir(exist_ok=True)
        replace_file(file, text)
        needed.add(file)
        return copy

    replace_file(folder / name, as_text(case, folder, saved))
    with writing(home):
        for file in set(home.glob(f"{'[0-9]' * 6}.csv")) - needed:
            file.unlink()
