"""The case as it was run, kept with its result so that it can run again."""

from itertools import count
from pathlib import Path

from pf_fem.case.case import Case, as_text, values_in
from pf_fem.case.series import Series, as_file
from pf_fem.results.files import replace_file, writing
from pf_fem.results.folder import MANIFEST, SECTION
from pf_fem.support.schema import Table


def write_case(case: Case, folder: Path, name: str = "case.toml") -> None:
    """Write the case into the result `folder`, with what only memory held. Rank 0 only.

    That is each series of arrays and, for a single run, the mesh of a section.
    """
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
    if (folder / MANIFEST).exists():
        _write_section(case, folder.resolve() / SECTION)


def _write_section(case: Case, file: Path) -> None:
    if section := getattr(case.mesh, "section", None):
        from pf_fem.mesh.sections.meshing import section_as_text

        with writing(file):
            file.parent.mkdir(exist_ok=True)
        replace_file(file, section_as_text(section))
    elif getattr(case.mesh, "file", None) != file:
        with writing(file):
            file.unlink(missing_ok=True)


def recall_section(case: Case, folder: Path) -> None:
    """Before a resume: let the case's section have the mesh that the run began on. Rank 0 only."""
    if section := getattr(case.mesh, "section", None):
        from pf_fem.mesh.sections.meshing import recall

        recall(section, folder / SECTION)
