"""Ground surfaces: profiles and elevation grids."""

import re
from pathlib import Path

from pf_fem.readers.meshes.text import read_bytes
from pf_fem.readers.terrain.esri import read_esri
from pf_fem.readers.terrain.geotiff import TIFF_MARKS, open_geotiff
from pf_fem.readers.terrain.grid import surface_of
from pf_fem.readers.terrain.profile import read_profile
from pf_fem.readers.terrain.surface import Request, Surface
from pf_fem.support.errors import InputError

OTHER_GRIDS = ".adf .bil .dem .dt0 .dt1 .dt2 .flt .gpkg .grd .hgt .img .jp2 .nc .sdat .vrt"


def is_esri(head: bytes) -> bool:
    """Whether a file that begins so is an ESRI ASCII grid."""
    return bool(re.search(rb"(?i)\bn(cols|rows)\b", head))


def read_surface(file: Path, request: Request) -> Surface:
    """Read a profile, an ESRI ASCII grid or a GeoTIFF. The content decides which it is."""
    head, suffix = read_bytes(file, 4096), file.suffix.lower()
    if not head.strip():
        raise InputError("the file is empty")
    if head.startswith(TIFF_MARKS):
        with open_geotiff(file) as grid:
            return surface_of(grid, request)
    if is_esri(head):
        return surface_of(read_esri(file, request), request)
    if suffix in (".tif", ".tiff"):
        raise InputError("this is not a TIFF file, whatever its name says")
    if suffix in OTHER_GRIDS.split() and (b"\0" in head or suffix in (".dem", ".grd", ".vrt")):
        raise InputError(
            "only GeoTIFF and ESRI ASCII grids are read, since other formats can refer to further "
            f"files and addresses. If you trust it, convert it: `gdal_translate {file.name} "
            "ground.tif`"
        )
    return read_profile(file, request)
