"""GeoTIFF, through rasterio.

GDAL follows what a file refers to, be it another file or a network address. So it gets one driver,
and a folder that holds links to the file and to its plain companions, and nothing else.
"""

import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pf_fem.readers.terrain.grid import Grid, Window
from pf_fem.readers.terrain.projection import (
    FOOT,
    SURVEY_FOOT,
    import_rasterio,
    projection_beside,
    projection_of,
)
from pf_fem.support.errors import InputError
from pf_fem.support.typing import Floats

TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
PIXEL_SCALE, TIE_POINT, GEO_KEYS, LINEAR_UNITS = 33550, 33922, 34735, 3076
METRES_BY_CODE = {9002: FOOT, 9003: SURVEY_FOOT, 9036: 1000.0, 1033: 0.01, 1025: 0.001}
OPTIONS = {
    "GTIFF_REPORT_COMPD_CS": "YES",  # Else the unit and the scale of the heights are lost.
    "GTIFF_HONOUR_NEGATIVE_SCALEY": "YES",
}


@contextmanager
def open_geotiff(path: Path) -> Iterator[Grid]:
    """The grid, whose values can be read until the block ends."""
    with ExitStack() as stack:
        dataset = stack.enter_context(_open(path))
        mask_file = path.with_name(path.name + ".msk")
        mask = stack.enter_context(_open(mask_file)) if mask_file.is_file() else None
        bands = [band.name for band in dataset.colorinterp]
        if bands[0] == "palette" or bands[1:] not in ([], ["alpha"]):
            raise InputError(
                "this is a picture or has several bands. If one of them holds elevations, take it "
                "out with `gdal_translate -b 1 IN.tif OUT.tif`"
            )
        if dataset.transform.is_identity and not dataset.crs:
            raise InputError(
                "this TIFF does not say how large its pixels are; export it as GeoTIFF"
            )
        transform = np.reshape(tuple(dataset.transform)[:6], (2, 3))
        if not (np.isfinite(transform).all() and np.linalg.det(transform[:, :2])):
            raise InputError("the pixel size or the origin is impossible; export the grid again")

        tags = _tags(path)
        scale, offset = dataset.scales[0], dataset.offsets[0]
        pixel, tie = tags.get(PIXEL_SCALE, ()), tags.get(TIE_POINT, ())
        # Some writers repeat the pixel's width in the place of a scale.
        stated = len(pixel) == 3 and len(tie) == 6 and pixel[2] not in (0, 1, pixel[0])
        if stated and (scale, offset) == (1, 0):
            scale, offset = pixel[2], tie[5] - tie[2] * pixel[2]

        def read(window: Window) -> Floats:
            part = tuple((span.start, span.stop) for span in window[::-1])
            values = dataset.read(1, window=part, masked=True).astype(np.float64).filled(np.nan)
            if dataset.nodata is not None:  # GDAL forgets the marker where there is a mask too.
                with np.errstate(over="ignore"):
                    single = dataset.dtypes[0] == "float32"
                    values[values == (np.float32 if single else float)(dataset.nodata)] = np.nan
            if len(bands) == 2:
                values[dataset.read(2, window=part) == 0] = np.nan
            if mask:
                values[mask.read(1, window=part) == 0] = np.nan
            return values.T * scale + offset

        projection = projection_of(dataset.crs) if dataset.crs else projection_beside(path)
        keys = tags.get(GEO_KEYS, ())
        code = dict(zip(keys[::4], keys[3::4], strict=False)).get(LINEAR_UNITS)
        if code in METRES_BY_CODE and not projection.parameters:
            projection = replace(projection, unit=METRES_BY_CODE[code])
        if unit := dataset.units[0]:
            projection = replace(projection, elevation_unit=unit)
        yield Grid((dataset.width, dataset.height), transform, read, projection, centre=0.5)


def _tags(path: Path) -> dict[int, Any]:
    """Those that GDAL drops from a local grid, or from one without a vertical datum."""
    from PIL.TiffImagePlugin import ImageFileDirectory_v2

    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        head = file.read(16)
        if head.startswith(b"MM\0+"):  # Pillow cannot read this rare kind.
            return {}
        directory = ImageFileDirectory_v2(head if head.startswith(b"II+") else head[:8])
        file.seek(directory.next)
        directory.load(file)
        found = {tag: directory.get(tag) for tag in (PIXEL_SCALE, TIE_POINT, GEO_KEYS)}
    return {tag: value for tag, value in found.items() if isinstance(value, tuple)}


@contextmanager
def _open(path: Path) -> Iterator[Any]:
    rasterio = import_rasterio()
    links = {"tif": path, "tif.aux.xml": path.with_name(path.name + ".aux.xml")}
    links |= {end: path.with_suffix(f".{end}") for end in ("tfw", "TFW", "tifw", "wld")}
    with (
        tempfile.TemporaryDirectory() as folder,
        rasterio.Env(**OPTIONS),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        for end, target in links.items():
            if target.is_file() and not (link := Path(folder, f"grid.{end}")).exists():
                link.symlink_to(target.resolve())
        try:
            with rasterio.open(Path(folder, "grid.tif"), driver="GTiff") as dataset:
                if dataset.tags(ns="OVERVIEWS"):  # GDAL would open that if it wanted an overview.
                    raise InputError(
                        "the file refers to another for its overviews, and such links are never "
                        "followed; export the grid again without them"
                    )
                yield dataset
        except (rasterio.errors.RasterioError, rasterio.errors.CRSError, UnicodeError) as error:
            reason = str(error.__cause__ or error).replace(f"{folder}/", "")
            raise InputError(
                f"the GeoTIFF is damaged or cut short ({reason.replace('grid.tif', path.name)}); "
                "export it again"
            ) from None
