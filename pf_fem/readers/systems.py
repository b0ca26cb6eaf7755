"""Coordinate systems that files spell out. PROJ would open any file or address that one names."""

import re
from typing import Any

NAMES_A_FILE = re.compile(
    r"(?is)\binit(?!=(epsg|esri):\d)\s*=|^(?=.*\bproj\s*=).*(?<![a-z])(file|model|grids)\s*="
)
"""The keys of a PROJ string whose files are opened as soon as the string is parsed."""


def without_extensions(text: str) -> str:
    """An extension of WKT is an instruction to PROJ, which may name files."""
    return re.sub(r'(?i),\s*(EXTENSION|REMARK)\s*[\[(]("[^"]*"|[^\])"])*[\])]', "", text).strip()


def spelled_system(text: str) -> Any:
    """rasterio's CRS for WKT, a PROJ string or an EPSG code; None for any other text."""
    from rasterio.crs import CRS

    if NAMES_A_FILE.search(text := without_extensions(text)):
        return None
    if code := re.fullmatch(r"(?i)EPSG:(\d+)", text):
        return CRS.from_epsg(code[1])
    if text.startswith("+"):
        return CRS.from_proj4(text)
    return CRS.from_wkt(text) if re.match(r"(?i)[A-Z_]+\s*\[", text) else None
