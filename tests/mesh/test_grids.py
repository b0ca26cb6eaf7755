"""Elevation grids as GIS programs write them: units, masks, projections, windows and rims."""

import select
import socket

import numpy as np
import pytest
import rasterio
import tifffile
from rasterio.transform import Affine

import pf_fem as pf
from helpers import ROOT, make_case
from pf_fem.readers.terrain import read_surface
from pf_fem.readers.terrain.surface import Request

FAULTS = ROOT / "tests/faults/terrain"
HEIGHTS = 20 + 0.1 * np.arange(30).reshape(5, 6)  # As in the files under FAULTS.
NORTH_UP = Affine(2, 0, 400_000, 0, -2, 7_700_000)
MODEL, RASTER, PROJECTION, UNITS, VERTICAL_UNITS = 1024, 1025, 3072, 3076, 4099
FOOT = 0.3048


def read(path, largest=10_000, **choices):
    return read_surface(path, Request(1, largest, **choices))


def as_in_file(surface):
    return surface.points[:, ::-1, 2].T


def steps(surface):
    """The mean lengths of the cells' sides in plan."""
    plan = surface.points[..., :2]
    return [np.linalg.norm(np.diff(plan, axis=axis), axis=2).mean() for axis in (0, 1)]


def write(folder, heights=HEIGHTS, crs="EPSG:32606", transform=NORTH_UP, **profile):
    profile |= {"height": len(heights), "width": heights.shape[1], "dtype": heights.dtype}
    path = folder / "ground.tif"
    with rasterio.open(path, "w", count=1, crs=crs, transform=transform, **profile) as file:
        file.write(heights, 1)
    return path


def by_tags(
    folder, heights=HEIGHTS, keys=None, corner=(400_000, 7_700_000), more=(), up=0, **options
):
    """A GeoTIFF that GDAL had no hand in."""
    keys = {MODEL: 1} | (keys or {})
    directory = [1, 1, 0, len(keys), *(n for key in sorted(keys) for n in (key, 0, 1, keys[key]))]
    tags = [(33550, "d", 3, (2, 2, up)), (33922, "d", 6, (0, 0, 0, *corner, 0))]
    tags += [(34735, "H", len(directory), directory), *((code, "s", 0, s) for code, s in more)]
    tifffile.imwrite(folder / "ground.tif", heights, extratags=tags, **options)
    return folder / "ground.tif"


def metadata(**roles):
    items = (f'<Item name="{r}" sample="0" role="{r}">{v}</Item>' for r, v in roles.items())
    return [(42112, f"<GDALMetadata>{''.join(items)}</GDALMetadata>")]


@pytest.mark.parametrize("name", ["scale_z.tif", "feet_geotiff_1_1.tif", "kilometres.asc"])
def test_scales_and_units_are_converted(name):
    surface = read(FAULTS / "geotiff" / name)
    assert as_in_file(surface) == pytest.approx(HEIGHTS, abs=1e-4)
    assert steps(surface) == pytest.approx([2, 2], rel=1e-5)
    assert bool(surface.doubts) == ("feet" in name)


def test_a_masked_pixel_is_a_hole():
    with pytest.raises(pf.InputError, match="1 of its 30 points, first in row 3, column 3"):
        read(FAULTS / "geotiff/mask.tif")
    assert read(FAULTS / "geotiff/mask.tif", x=(400_006, 400_020)).points.shape == (3, 5, 3)


def radii(latitude):
    """Metres in a radian of longitude and of latitude on the WGS 84 ellipsoid."""
    squared, sine = 0.00669437999014, np.sin(latitude)
    normal = 6378137 / np.sqrt(1 - squared * sine**2)
    return np.array([np.cos(latitude), (1 - squared) / (1 - squared * sine**2)]) * normal


def test_web_mercator_gets_its_true_size(tmp_path):
    latitude = np.arctan(np.sinh(7_699_995 / 6378137))
    expected = 2 / 6378137 * radii(latitude) * [1, np.cos(latitude)]
    for path in (FAULTS / "geotiff/mercator_102100.tif", write(tmp_path, crs="EPSG:3857")):
        surface = read(path)
        assert steps(surface) == pytest.approx(expected, rel=5e-4)
        assert as_in_file(surface) == pytest.approx(HEIGHTS, abs=1e-5)
        assert "Web Mercator to UTM zone 31N" in surface.notes[0]


@pytest.mark.parametrize(
    ("crs", "longitude", "latitude", "zone"),
    [
        ("EPSG:4326", -149.6, 68.6, "6N"),
        ("EPSG:4269+5703", 213, 65, "6N"),
        ("EPSG:4326", 179.9997, -77.5, "1S"),
    ],
)
def test_degrees_are_reprojected(tmp_path, crs, longitude, latitude, zone):
    path = write(tmp_path, crs=crs, transform=Affine(1e-4, 0, longitude, 0, -1e-4, latitude))
    surface = read(path)
    assert steps(surface) == pytest.approx(np.radians(1e-4) * radii(np.radians(latitude)), rel=5e-4)
    assert (as_in_file(surface) == HEIGHTS).all()
    assert f"zone {zone}" in surface.notes[0]
    assert steps(read(path, cell_size=1.0)) == pytest.approx([1, 1], rel=0.03)


def test_an_ascii_grid_in_degrees_lands_on_the_zones_meridian(tmp_path):
    header = "ncols 3\nnrows 2\nxllcenter -147.0001\nyllcenter 0\ncellsize 0.0001\n"
    (tmp_path / "ground.asc").write_text(header + "1 2 3\n4 5 6\n")
    for text in (rasterio.CRS.from_epsg(4326).to_wkt(version="WKT1_ESRI"), "Projection GEOGRAPHIC"):
        (tmp_path / "ground.prj").write_text(text)
        assert read(tmp_path / "ground.asc").points[1, 0] == pytest.approx([5e5, 0, 5], abs=1e-6)


def test_a_polar_map_is_kept_and_a_stretched_one_is_not(tmp_path):
    polar = read(write(tmp_path, crs="EPSG:3413", transform=Affine(2, 0, -2.7e6, 0, -2, 7e5)))
    assert polar.points[0, -1, :2].tolist() == [-2_699_999, 699_999]
    assert "lengths off by" in polar.notes[0]
    mercator = read(write(tmp_path, crs="EPSG:3832"))
    latitude = np.radians(56.8)  # Of this northing, to a tenth of a degree.
    assert steps(mercator) == pytest.approx([2 / 6378137 * radii(latitude)[0]] * 2, rel=3e-3)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"compression": "zlib", "byteorder": ">", "bigtiff": True},
        {"keys": {RASTER: 2}, "corner": (400_001, 7_699_999)},
        {"heights": np.int16(np.rint(HEIGHTS * 10 - 100)), "more": metadata(scale=0.1, offset=10)},
        {
            "heights": np.int16(np.rint(HEIGHTS * 100)),
            "up": 0.01,
            "bigtiff": True,
            "byteorder": ">",
        },
        {"up": 2},
        {"heights": HEIGHTS * 100, "more": metadata(unittype="cm")},
        {"heights": HEIGHTS / FOOT, "keys": {PROJECTION: 32606, VERTICAL_UNITS: 9002}},
        {"heights": HEIGHTS / FOOT, "keys": {VERTICAL_UNITS: 9002}},
    ],
)
def test_other_writers_give_the_same_surface(tmp_path, options):
    surface = read(by_tags(tmp_path, **options))
    assert as_in_file(surface) == pytest.approx(HEIGHTS)
    assert surface.points[0, -1, :2].tolist() == [400_001, 7_699_999]


def test_the_unit_of_elevations_is_stated_or_given(tmp_path):
    assert steps(read(by_tags(tmp_path, keys={UNITS: 9002}))) == pytest.approx([2 * FOOT] * 2)
    stated = read(write(tmp_path, crs="EPSG:2263+5703"))
    given = read(write(tmp_path, crs="EPSG:2263"), elevation_unit="m")
    for surface in (stated, given):
        assert (as_in_file(surface) == HEIGHTS).all() and not surface.doubts
        assert steps(surface) == pytest.approx([2 * 1200 / 3937] * 2)
    with pytest.raises(pf.InputError, match=r"'degC'.*elevation_unit"):
        read(by_tags(tmp_path, more=metadata(unittype="degC")))


@pytest.mark.parametrize("angle", [0, 20, 100, 180, 250])
@pytest.mark.parametrize("flip", [1, -1])
def test_turned_grids_keep_their_points_and_their_handedness(tmp_path, angle, flip):
    transform = Affine.translation(4e5, 77e5) @ Affine.rotation(angle) @ Affine.scale(2, 3 * flip)
    points = read(write(tmp_path, transform=transform)).points
    expected = [(*transform @ (i + 0.5, j + 0.5), z) for (j, i), z in np.ndenumerate(HEIGHTS)]
    found = points.reshape(-1, 3)
    assert found[found[:, 2].argsort()] == pytest.approx(np.array(expected), abs=1e-8)
    across, along = points[1, 0] - points[0, 0], points[0, 1] - points[0, 0]
    assert across[0] > abs(across[1]) and along[1] > abs(along[0])


def test_a_world_file_and_masks_beside_the_grid(tmp_path):
    tifffile.imwrite(path := tmp_path / "ground.tif", HEIGHTS)
    with pytest.raises(pf.InputError, match="how large its pixels are"):
        read(path)
    (tmp_path / "ground.tfw").write_text("2\n0\n0\n-2\n400001\n7699999\n")
    assert read(path).points[0, -1].tolist() == [400_001, 7_699_999, 20]
    tifffile.imwrite(tmp_path / "ground.tif.msk", np.uint8(255 * (HEIGHTS > 20.55)))
    assert (as_in_file(read(path)) == HEIGHTS[1:]).all()
    band = '<PAMRasterBand band="1"><Scale>2</Scale></PAMRasterBand>'
    (tmp_path / "ground.tif.aux.xml").write_text(f"<PAMDataset>{band}</PAMDataset>")
    assert (as_in_file(read(path)) == 2 * HEIGHTS[1:]).all()


def test_a_window_and_a_cell_size_keep_a_slope_and_smooth_the_roughness(tmp_path):
    y, x = np.mgrid[7_699_999:7_699_799:-2, 400_001:400_201:2]
    slope = 0.1 * (x - 4e5) - 0.03 * (y - 77e5)
    path = write(tmp_path, slope + np.cos(np.pi * (x - 400_001) / 5), tiled=True, compress="lzw")
    with pytest.raises(pf.InputError, match=r"`window`, a larger `cell_size`"):
        read(path, largest=5000)
    with pytest.raises(pf.InputError, match=r"run from \(400001, 7699801\) to \(400199, 7699999\)"):
        read(path, x=(0, 50))
    window = {"x": (400_020, 400_081), "y": (7_699_900, 7_699_942)}
    x, y, z = read(path, largest=100, cell_size=10, **window).points.T
    assert x[0] == pytest.approx(np.arange(400_021, 400_082, 10), abs=1e-8)
    assert y[:, 0] == pytest.approx(np.arange(7_699_901, 7_699_942, 10), abs=1e-8)
    assert (z - 0.1 * (x - 4e5) + 0.03 * (y - 77e5))[:, 1:-1] == pytest.approx(0, abs=1e-9)


def test_a_ragged_rim_is_cropped_with_a_warning_and_a_bay_is_a_hole(tmp_path):
    row, column = np.mgrid[-20:21, -20:21]
    tilted = np.maximum(abs(row + 0.1 * column), abs(column - 0.1 * row)) < 17.7
    surface = read(write(tmp_path, np.where(tilted, 5, 0).astype(np.int16), nodata=0))
    assert (surface.points[..., 2] == 5).all() and min(surface.points.shape[:2]) >= 32
    assert "ragged" in surface.doubts[0]
    with pytest.raises(pf.InputError, match="`window` that avoids them"):
        read(write(tmp_path, np.where((row == 0) & (column > 0), np.nan, 5)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keys": {MODEL: 2}}, "degrees"),
        ({"heights": np.float32(HEIGHTS), "more": [(42113, "20.7")]}, "row 2, column 2"),
        ({"heights": np.zeros((2, 3, 3), np.uint8)}, "picture"),
        ({"heights": np.full((2, 3), -9999)}, "no value is an elevation"),
    ],
)
def test_unsuitable_geotiffs_are_refused(tmp_path, options, message):
    with pytest.raises(pf.InputError, match=message):
        read(by_tags(tmp_path, **options))


def test_a_geotiff_cut_short(tmp_path):
    content = (path := by_tags(tmp_path)).read_bytes()
    for cut in range(0, len(content), 29):
        path.write_bytes(content[:cut])
        with pytest.raises(pf.InputError):
            read(path)


@pytest.fixture
def server(monkeypatch):
    """The address of a socket of the test's own, and a function that tells if it was called."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("GDAL_HTTP_TIMEOUT", "1")
    with socket.create_server(("127.0.0.1", 0)) as own:
        address = f"/vsicurl/http://127.0.0.1:{own.getsockname()[1]}/other.tif"
        yield address, lambda: bool(select.select([own], [], [], 0)[0])


def test_links_in_a_file_are_not_followed(tmp_path, server):
    address, called = server
    source = f"<SimpleSource><SourceFilename>{address}</SourceFilename></SimpleSource>"
    band = f'<VRTRasterBand dataType="Byte" band="1">{source}</VRTRasterBand>'
    virtual = f'<VRTDataset rasterXSize="6" rasterYSize="5">{band}</VRTDataset>'
    path = write(tmp_path)
    (tmp_path / "ground.tif.ovr").write_text(virtual)
    assert (as_in_file(read(path)) == HEIGHTS).all()
    link = f'<Metadata domain="OVERVIEWS"><MDI key="OVERVIEW_FILE">{address}</MDI></Metadata>'
    for name, text, named in [
        ("ground.vrt", virtual, "ground.vrt"),
        ("other.tif", virtual, "other.tif"),
        ("ground.tif.msk", virtual, "ground.tif"),
        ("ground.tif.aux.xml", f"<PAMDataset>{link}</PAMDataset>", "ground.tif"),
    ]:
        (tmp_path / name).write_text(text)
        with pytest.raises(pf.InputError):
            read(tmp_path / named)
        assert not called(), name
        (tmp_path / name).unlink()
    item = f'<Item name="OVERVIEW_FILE" domain="OVERVIEWS">{address}</Item>'
    path = by_tags(tmp_path, more=[(42112, f"<GDALMetadata>{item}</GDALMetadata>")])
    with pytest.raises(pf.InputError, match="never followed"):
        read(path)
    assert not called()
    with rasterio.open(path) as unguarded:
        unguarded.overviews(1)
    assert called()  # So the danger is real, and this test would see it.


@pytest.mark.parametrize(
    "system", ["+init={}:a", "+&#105;nit={}:a", "+proj=tinshift +file={}", "{}"]
)
def test_a_coordinate_system_is_not_taken_from_another_file(tmp_path, system):
    (other := tmp_path / "other").write_text("<a> +proj=merc +ellps=WGS84 <>")
    text = f"<PAMDataset><SRS>{system.format(other)}</SRS></PAMDataset>"
    path = write(tmp_path)
    (tmp_path / "ground.tif.aux.xml").write_text(text)
    with pytest.raises(pf.InputError, match=r"never followed|FILE_ACCESS=NO"):
        read(path)


@pytest.mark.filterwarnings("ignore:.*elevation_unit")
@pytest.mark.parametrize(
    ("folder", "area"), [("dem-in-feet-by-epsg", 37.1614), ("dem-with-nodata-rim", 16)]
)
def test_the_heat_through_the_top_tells_its_area(folder, area):
    result = pf.run(pf.Case.from_file(FAULTS / folder / "case.toml"))
    assert result.history["boundary_heat:top"].iloc[-1] / 86400 == pytest.approx(area, rel=2e-6)
    assert result.summary["cells"] == 8
    assert result.fields().volume == pytest.approx(area, rel=2e-6)
    assert len(result.summary["warnings"]) == ("feet" in folder)


def test_the_keys_of_a_case_reach_the_reader_and_its_copy(tmp_path):
    path = write(tmp_path, HEIGHTS * 100, "EPSG:4326", Affine(1e-4, 0, -149, 0, -1e-4, 68))
    keys = {"window": {"x": [-149, -148.9997]}, "cell_size": 4.0, "elevation_unit": "cm"}
    terrain = {"file": path, "depth": 1.0, "cells": 2} | keys
    result = pf.run(make_case(mesh={"terrain": terrain}, time={"end": "1 d", "step": "1 d"}))
    assert result.summary["cells"] == 2 * 11 * 2  # 8.4 m by 44.6 m
    assert result.fields().bounds[4:] == pytest.approx((19, 22.6))
    assert pf.Case.from_file(result.folder / "case.toml").mesh.terrain == pf.Terrain(**terrain)
