"""A result folder, read back. This needs neither DOLFINx nor MPI."""

import html
import json
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pf_fem.results.moments import Moment, seconds_at
from pf_fem.results.stored import Stored
from pf_fem.results.tables import read_csv
from pf_fem.support.environment import import_with_own_hdf5
from pf_fem.support.errors import InputError
from pf_fem.support.units import format_duration

if TYPE_CHECKING:
    import pandas as pd
    import pyvista as pv
    import xarray as xr


class Result:
    """The files in `folder`, read when asked for, so a run can be watched as it goes."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        self._stored = Stored(self.folder)

    def __repr__(self) -> str:
        return f"Result({str(self.folder)!r})"

    def _repr_html_(self) -> str:
        """For a notebook: how the run ended, its warnings, and its years."""
        lines, years = [f"{self.folder}: the run has not ended."], ""
        with suppress(InputError):
            summary = self.summary
            outcome = (
                f"{self.folder}: {summary['status']} after {format_duration(summary['time'])}, on "
                f"{summary['cells']:,} cells. Energy error: {summary['energy_error']:.1e}."
            )
            lines = [outcome, *(f"Warning: {doubt}" for doubt in summary.get("warnings", ()))]
            if len(annual := self.annual.dropna(axis="columns", how="all")):
                years = annual.to_html(index=False, max_rows=10, na_rep="", float_format="%.2f")
        return "".join(f"<p>{html.escape(line)}</p>" for line in lines) + years

    @property
    def summary(self) -> dict[str, Any]:
        """`summary.json`: sizes, solver effort, the energy balance and the misfit."""
        return json.loads(self._stored.file("summary.json", "The run has not ended.").read_bytes())

    @property
    def probes(self) -> "pd.DataFrame":
        """A row at the start and after every step: time (s), and each probe's °C and χ."""
        return self._stored.probes()

    @property
    def history(self) -> "pd.DataFrame":
        """A row at the start and after every step: thaw depths (m), volumes, heat (J) and more."""
        return self._stored.history()

    @property
    def annual(self) -> "pd.DataFrame":
        """A row of diagnostics for each vertical line and year."""
        return self._stored.by_line("annual.csv")

    @property
    def settlement(self) -> "pd.DataFrame":
        """The settlement (m) along the surface at each snapshot: by time (s), x and, in 3D, y."""
        why = "It needs excess_ice and a mesh in 2D or 3D. A column's settlement is in history."
        return read_csv(self._stored.file("settlement.csv", why))

    @property
    def comparison(self) -> "pd.DataFrame":
        """Pairs of measured and modelled temperature (°C), by depth (m) and time (s)."""
        return read_csv(self._stored.file("comparison.csv", "The case has no [observations]."))

    @property
    def times(self) -> list[float]:
        """Seconds at which the fields were written."""
        index = (
            self._stored.file("fields.xdmf").read_text(encoding="utf-8").partition("<?spare ")[0]
        )
        return [float(time) for time in re.findall(r'<Time Value="([^"]*)"/>', index)]

    def fields(self, time: Moment | None = None) -> "pv.UnstructuredGrid":
        """The snapshot nearest to `time`, by default the last, as a pyvista grid.

        `time` is a number of seconds, a duration such as "100 d", or a date.
        """
        h5py = import_with_own_hdf5("h5py")
        import pyvista as pv

        times = np.array(self.times)
        seconds = times[-1] if time is None else seconds_at(time, self._stored.layout["start"])
        number = int(np.abs(times - seconds).argmin())
        arrays: dict[str, Any] = {}
        for name in ("mesh", f"{number:06d}"):
            with h5py.File(self._stored.file(f"fields/{name}.h5"), "r", locking=False) as file:
                arrays |= {key: dataset[()] for key, dataset in file.items()}
        cells, points = arrays.pop("cells"), arrays.pop("points")
        four = pv.CellType.QUAD if self._stored.layout["dimension"] == 2 else pv.CellType.TETRA
        kind = {2: pv.CellType.LINE, 3: pv.CellType.TRIANGLE, 4: four, 8: pv.CellType.HEXAHEDRON}
        grid = pv.UnstructuredGrid({kind[cells.shape[1]]: cells}, points)
        grid.cell_data.update(arrays)
        grid.field_data["time"] = [times[number]]
        grid.set_active_scalars("temperature")
        return grid

    def to_xarray(self, line: str | None = None) -> "xr.Dataset":
        """Probes, history and yearly diagnostics, with units; or the profiles along a `line`."""
        from pf_fem.results import datasets

        with suppress(ImportError):  # xarray would import it plainly, to write the dataset.
            import_with_own_hdf5("netCDF4")
        return datasets.whole(self._stored) if line is None else datasets.along(self._stored, line)
