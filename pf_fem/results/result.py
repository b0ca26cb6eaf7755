"""A result folder, read back. This needs neither DOLFINx nor MPI."""

import json
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pf_fem.environment import import_with_own_hdf5
from pf_fem.errors import InputError
from pf_fem.results.folder import read_manifest
from pf_fem.results.tables import read_csv

if TYPE_CHECKING:
    import pandas as pd
    import pyvista as pv
    import xarray as xr


class Result:
    """The files in `folder`, read when asked for, so a run can be watched as it goes."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        self._layout = read_manifest(self.folder)

    def __repr__(self) -> str:
        return f"Result({str(self.folder)!r})"

    def _file(self, name: str, why: str = "The run has not got that far.") -> Path:
        if not (path := self.folder / name).exists():
            raise InputError(f"has no {name}. {why}", self.folder)
        return path

    @property
    def summary(self) -> dict[str, Any]:
        """`summary.json`: sizes, solver effort, the energy balance and the misfit."""
        return json.loads(self._file("summary.json", "The run has not ended.").read_bytes())

    @property
    def probes(self) -> "pd.DataFrame":
        """A row at the start and after every step: time (s), and each probe's °C and χ."""
        dates = {"parse_dates": ["date"], "date_format": "ISO8601"} if self._layout["start"] else {}
        return read_csv(self._file("probes.csv"), **dates)

    @property
    def history(self) -> "pd.DataFrame":
        """For the same rows: iterations, thawed volume, heat so far (J), and thaw depths (m)."""
        return read_csv(self._file("history.csv"))

    @property
    def annual(self) -> "pd.DataFrame":
        """A row of diagnostics for each vertical line and year."""
        return self._by_line("annual.csv")

    def _by_line(self, name: str) -> "pd.DataFrame":
        why = "Yearly diagnostics need a column, or output.lines."
        table = read_csv(self._file(name, why), dtype={"line": str})
        return table.assign(line=table["line"].str.removeprefix("'"))

    @property
    def comparison(self) -> "pd.DataFrame":
        """Pairs of measured and modelled temperature (°C), by depth (m) and time (s)."""
        return read_csv(self._file("comparison.csv", "The case has no [observations]."))

    @property
    def times(self) -> list[float]:
        """Seconds at which the fields were written."""
        index = self._file("fields.xdmf").read_text(encoding="utf-8").partition("<?spare ")[0]
        return [float(time) for time in re.findall(r'<Time Value="([^"]*)"/>', index)]

    def fields(self, time: float | None = None) -> "pv.UnstructuredGrid":
        """The snapshot nearest to `time` (s), by default the last, as a pyvista grid."""
        h5py = import_with_own_hdf5("h5py")
        import pyvista as pv

        times = np.array(self.times)
        number = len(times) - 1 if time is None else int(np.abs(times - time).argmin())
        arrays: dict[str, Any] = {}
        for name in ("mesh", f"{number:06d}"):
            with h5py.File(self._file(f"fields/{name}.h5"), "r", locking=False) as file:
                arrays |= {key: dataset[()] for key, dataset in file.items()}
        cells, points = arrays.pop("cells"), arrays.pop("points")
        four = pv.CellType.QUAD if self._layout["dimension"] == 2 else pv.CellType.TETRA
        kind = {2: pv.CellType.LINE, 3: pv.CellType.TRIANGLE, 4: four, 8: pv.CellType.HEXAHEDRON}
        grid = pv.UnstructuredGrid({kind[cells.shape[1]]: cells}, points)
        grid.cell_data.update(arrays)
        grid.field_data["time"] = [times[number]]
        grid.set_active_scalars("temperature")
        return grid

    def to_xarray(self, line: str | None = None) -> "xr.Dataset":
        """Probes, history and yearly diagnostics, with units; or the profiles along a `line`."""
        from pf_fem.results import datasets

        return datasets.whole(self) if line is None else datasets.along(self, line)
