"""The tables of a result folder, as they lie on disk."""

from pathlib import Path
from typing import TYPE_CHECKING

from pf_fem.results.folder import read_manifest
from pf_fem.results.tables import read_csv
from pf_fem.support.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


class Stored:
    """Reads the files in `folder` when asked. `layout` is what `run.json` says of them."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.layout = folder, read_manifest(folder)

    def file(self, name: str, why: str = "The run has not got that far.") -> Path:
        """The path of a file, or an error that says `why` it may be absent."""
        if not (path := self.folder / name).exists():
            raise InputError(f"has no {name}. {why}", self.folder)
        return path

    def probes(self) -> "pd.DataFrame":
        """`probes.csv`, with its dates parsed."""
        return self._dated("probes.csv")

    def history(self) -> "pd.DataFrame":
        """`history.csv`, likewise. In format 1 it has fewer columns."""
        return self._dated("history.csv")

    def _dated(self, name: str) -> "pd.DataFrame":
        import pandas as pd

        table = read_csv(self.file(name))
        if "date" in table:
            table["date"] = pd.to_datetime(table["date"], format="ISO8601")
        return table

    def by_line(self, name: str) -> "pd.DataFrame":
        """One of the yearly tables."""
        why = "Yearly diagnostics need a column, or output.lines."
        table = read_csv(self.file(name, why), dtype={"line": str})
        return table.assign(line=table["line"].str.removeprefix("'"))
