"""Opening a NetCDF file or a ZIP of them, and the values and unit of a variable."""

import shutil
import tempfile
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import xarray as xr

from pf_fem.readers.records.spelling import fold
from pf_fem.readers.records.units import WATER
from pf_fem.support.environment import import_with_own_hdf5
from pf_fem.support.errors import InputError, suggest


@contextmanager
def opened(file: Path, wanted: Sequence[str]) -> Iterator[tuple[xr.Dataset, list[str]]]:
    """The dataset with the `wanted` variables, and their own names. Times are not decoded."""
    import_with_own_hdf5("netCDF4")
    try:
        with ExitStack() as stack:
            stack.enter_context(warnings.catch_warnings(action="ignore"))
            datasets = [
                stack.enter_context(
                    xr.open_dataset(
                        path, engine="netcdf4", decode_times=False, decode_timedelta=False
                    )
                )
                for path in _unpacked(file, stack)
            ]
            yield _holding(datasets, wanted or [""])
    except InputError:
        raise
    except Exception as error:  # A damaged file fails in HDF5, netCDF4, cftime or xarray itself.
        raise InputError(f"cannot be read as NetCDF ({error!s:.200}).") from None


def _unpacked(file: Path, stack: ExitStack) -> Iterator[Path]:
    """The Climate Data Store sends a ZIP under the name that was asked for."""
    with file.open("rb") as stream:
        if stream.read(2) != b"PK":
            yield file
            return
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    with zipfile.ZipFile(file) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".nc")]
        if sum(member.file_size for member in members) > shutil.disk_usage(folder).free / 2:
            raise InputError("is a ZIP archive too large to unpack here. Unpack it yourself.")
        for member in members:
            if not member.filename.startswith("__MACOSX"):
                yield Path(archive.extract(member, folder))


def _holding(datasets: list[xr.Dataset], wanted: Sequence[str]) -> tuple[xr.Dataset, list[str]]:
    found = [(dataset, [_variable(dataset, name) for name in wanted]) for dataset in datasets]
    whole = [(dataset, names) for dataset, names in found if all(names)]
    if len(whole) == 1:
        return whole[0]
    for position, name in enumerate(wanted):
        if not any(names[position] for _, names in found):
            problem = f"there is no variable {name!r}." if name else "name a variable."
            known = (str(key) for dataset in datasets for key in dataset.data_vars)
            raise InputError(f"{problem} {suggest(name, known)}", key="column")
    raise InputError("is a ZIP archive with these data in several files. Unpack it, and name one.")


def _variable(dataset: xr.Dataset, wanted: str) -> str:
    if wanted in dataset.data_vars:
        return wanted
    for attribute in ("", "long_name", "standard_name"):
        found = [
            str(name)
            for name, variable in dataset.data_vars.items()
            if fold(wanted) == fold(str(variable.attrs.get(attribute, name)))
        ]
        if len(found) > 1:
            raise InputError(f"{wanted!r} describes {' and '.join(found)}. Name one.", key="column")
        if found:
            return found[0]
    return ""


def valid_values(variable: xr.DataArray) -> xr.DataArray:
    """The variable in double precision, with NaN outside its valid range and where unwritten."""
    attributes, encoding = variable.attrs, variable.encoding
    stored = np.dtype(encoding.get("dtype", variable.dtype))
    factor, offset = float(encoding.get("scale_factor", 1)), float(encoding.get("add_offset", 0))
    # Packed numbers are whole, so half a step absorbs the round-off of unpacking.
    slack = abs(factor) / 2 if stored.kind in "iu" else 0.0
    values = variable.astype(float)
    limits = attributes.get(
        "valid_range", [attributes.get(f"valid_{end}") for end in ("min", "max")]
    )
    for limit, side in zip(np.ravel(limits), (-1, 1), strict=False):
        if limit is None or isinstance(limit, str):
            continue
        # CF states the range in packed numbers, but some files state it unpacked, in floats.
        if stored.kind == "f" or np.asarray(limit).dtype.kind in "iu":
            limit = limit % 256**stored.itemsize if encoding.get("_Unsigned") == "true" else limit
            limit, side = float(limit) * factor + offset, side * np.sign(factor)
        values = values.where(side * (values - limit) <= slack + 1e-7 * abs(limit))
    if "_FillValue" not in encoding and stored.itemsize > 1:
        unwritten = import_with_own_hdf5("netCDF4").default_fillvals[stored.str[1:]]
        values = values.where(abs(values - (unwritten * factor + offset)) > slack)
    if "expver" in values.dims:  # ERA5 keeps final and provisional data side by side.
        values = values.mean("expver")
    return values.assign_attrs(attributes)


def unit_of(variable: xr.DataArray) -> str:
    """The unit as the file spells it, with what its standard name adds."""
    unit = str(variable.attrs.get("units", ""))
    # ECMWF's true snow depth, sde, comes with the standard name of the water equivalent.
    melted = str(variable.attrs.get("standard_name")).startswith("lwe_") and variable.name != "sde"
    return f"{unit} of water equivalent" if melted and unit and not WATER.search(unit) else unit
