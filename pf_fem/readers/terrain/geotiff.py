"""GeoTIFF, through rasterio.

GDAL follows what a file refers to, be it another file or a network address. So it gets one driver,
and a folder that holds links to the file and to its plain companions, and nothing else.
"""

import html
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pf_fem.readers.meshes.text import read_bytes
from pf_fem.readers.systems import NAMES_A_FILE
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
GEO_TEXT, METADATA = 34737, 42112
METRES_BY_CODE = {9002: FOOT, 9003: SURVEY_FOOT, 9036: 1000.0, 1033: 0.01, 1025: 0.001}
OPTIONS = {
    "GTIFF_REPORT_COMPD_CS": "YES",  # Else the unit and the scale of the heights are lost.
    "GTIFF_HONOUR_NEGATIVE_SCALEY": "YES",
}


def _band_of_elevations(bands: list[str]) -> int:
    if bands[0] == "palette" or bands[1:] not in ([], ["alpha"]):
        raise InputError(
            "this is a picture or has several bands. If one of them holds elevations, take it "
            "out with `gdal_translate -b 1 IN.tif OUT.tif`"
        )
    return 1


@contextmanager
def open_geotiff(
    path: Path, choose: Callable[[list[str]], int] = _band_of_elevations
) -> Iterator[Grid]:
    """The grid, whose values can be read until the block ends.

    `choose` gets GDAL's colour of each band, and gives the number, from 1, of the band to read.
    """
    with ExitStack() as stack:
        dataset, tags = stack.enter_context(_open(path))
        mask_file = path.with_name(path.name + ".msk")
        mask = stack.enter_context(_open(mask_file))[0] if mask_file.is_file() else None
        bands = [band.name for band in dataset.colorinterp]
        band = choose(bands)
        if dataset.transform.is_identity and not dataset.crs:
            raise InputError(
                "this TIFF does not say how large its pixels are; export it as GeoTIFF"
            )
        transform = np.reshape(tuple(dataset.transform)[:6], (2, 3))
        if not (np.isfinite(transform).all() and np.linalg.det(transform[:, :2])):
            raise InputError("the pixel size or the origin is impossible; export the grid again")

        scale, offset = dataset.scales[band - 1], dataset.offsets[band - 1]
        pixel, tie = tags.get(PIXEL_SCALE, ()), tags.get(TIE_POINT, ())
        # Some writers repeat the pixel's width in the place of a scale.
        stated = len(pixel) == 3 and len(tie) == 6 and pixel[2] not in (0, 1, pixel[0])
        if stated and (scale, offset) == (1, 0):
            scale, offset = pixel[2], tie[5] - tie[2] * pixel[2]

        def read(window: Window) -> Floats:
            part = tuple((span.start, span.stop) for span in window[::-1])
            values = dataset.read(band, window=part, masked=True).astype(float).filled(np.nan)
            if dataset.nodata is not None:  # GDAL forgets the marker where there is a mask too.
                with np.errstate(over="ignore"):
                    single = dataset.dtypes[0] == "float32"
                    values[values == (np.float32 if single else float)(dataset.nodata)] = np.nan
            if bands[1:] == ["alpha"]:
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
    """The tags as they are written, some of which GDAL drops if a coordinate system is partial."""
    from PIL.TiffImagePlugin import ImageFileDirectory_v2

    with path.open("rb") as file:
        head = file.read(16)
        # Pillow knows a BigTIFF only by its little-endian mark.
        start = b"II+\0" + head[4:] if b"+" in head[2:4] else head[:8]
        directory = ImageFileDirectory_v2(start, prefix=head[:2])
        file.seek(directory.next)
        directory.load(file)
        wanted = PIXEL_SCALE, TIE_POINT, GEO_KEYS, GEO_TEXT, METADATA
        return {tag: directory[tag] for tag in wanted if tag in directory}


def _refuse_links(tags: dict[int, Any], companion: Path) -> None:
    """GDAL opens a file that is named for overviews, and PROJ one in a coordinate system."""
    text = f"{tags.get(GEO_TEXT)} {tags.get(METADATA)} "
    text += read_bytes(companion).decode(errors="replace") if companion.is_file() else ""
    text = html.unescape(html.unescape(text))
    if NAMES_A_FILE.search(text) or "OVERVIEW_FILE" in text.upper():
        raise InputError(
            f"the file or {companion.name} refers to another file, for overviews or a coordinate "
            "system, and such links are never followed; export the grid again without them"
        )


@contextmanager
def _open(path: Path) -> Iterator[tuple[Any, dict[int, Any]]]:
    rasterio = import_rasterio()
    links = {"tif": path, "tif.aux.xml": path.with_name(path.name + ".aux.xml")}
    links |= {end: path.with_suffix(f".{end}") for end in ("tfw", "TFW", "tifw", "wld")}
    with (
        tempfile.TemporaryDirectory() as folder,
        rasterio.Env(**OPTIONS),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore", UserWarning)  # Of faults that get our own message.
        for end, target in links.items():
            if target.is_file() and not (link := Path(folder, f"grid.{end}")).exists():
                link.symlink_to(target.resolve())
        try:
            _refuse_links(tags := _tags(path), links["tif.aux.xml"])
            with rasterio.open(Path(folder, "grid.tif"), driver="GTiff") as dataset:
                yield dataset, tags
        except InputError:
            raise
        except Exception as error:  # GDAL's complaints come as classes that rasterio keeps private.
            reason = str(error.__cause__ or error).replace(f"{folder}/", "")
            raise InputError(
                f"the GeoTIFF is damaged or cut short ({reason.replace('grid.tif', path.name)}); "
                "export it again"
            ) from None
