import numpy as np
import pytest

from pf_fem.mesh.terrain import terrain_mesh
from pf_fem.readers.meshes.quality import FACETS, check_cells
from pf_fem.support.errors import InputError

FACES = np.array([0, 0.25, 1, 3])
HEIGHTS = np.array([[11.5, 12, 13], [10, 10.25, 11]])  # The northern row comes first.
GRID = """\
ncols 3
nrows 2
xllcorner 437000
yllcorner 7700000
cellsize 2
NODATA_value -1
11.5 12 13
10 10.25 11
"""
TOP = {
    (437_001 + 2 * column, 7_700_003 - 2 * row, height)
    for (row, column), height in np.ndenumerate(HEIGHTS)
}


def build(folder, text, name="ground.asc", encoding="utf-8", largest=1000):
    (folder / name).write_bytes(text.encode(encoding))
    return terrain_mesh(folder / name, FACES, largest=largest)


def side(arrays, name):
    (group,) = (group for group in arrays.boundaries if group.name == name)
    return arrays.points[np.unique(group.members)]


def top(arrays):
    return set(map(tuple, side(arrays, "top").tolist()))


@pytest.mark.parametrize(
    ("name", "text"), [("ground.asc", GRID), ("ground.csv", "x,z\n0,10\n2,11\n5,9\n")]
)
def test_layers_follow_the_surface_and_the_sides_close_the_mesh(tmp_path, name, text):
    arrays = build(tmp_path, text, name)
    check_cells(arrays, None)
    corners = arrays.points[arrays.cells]
    dimension = corners.shape[-1]
    assert np.linalg.det(corners[:, [1, 2, 4][:dimension]] - corners[:, :1]).min() > 0

    columns = corners.mean(axis=1).reshape(2, 3, dimension)
    surface = [10.5, 10] if dimension == 2 else [HEIGHTS[:, :2].mean(), HEIGHTS[:, 1:].mean()]
    assert columns[..., -1] == pytest.approx(np.subtract.outer(surface, [0.125, 0.625, 2]))
    assert side(arrays, "bottom")[:, -1] == pytest.approx(side(arrays, "top")[:, -1] - 3)
    for axis, names in enumerate([("left", "right"), ("front", "back")][: dimension - 1]):
        assert (side(arrays, names[0])[:, axis] == arrays.points[:, axis].min()).all()
        assert (side(arrays, names[1])[:, axis] == arrays.points[:, axis].max()).all()

    facets = arrays.cells[:, FACETS[arrays.cell_type]].reshape(-1, 2 ** (dimension - 1))
    distinct, counts = np.unique(facets, axis=0, return_counts=True)
    named = np.concatenate([group.members for group in arrays.boundaries])
    assert sorted(named.tolist()) == distinct[counts == 1].tolist()


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (GRID, "utf-8"),
        (GRID.upper().replace("\n", "\r\n").replace(" ", "\t"), "utf-16"),
        (GRID.replace(".", ","), "utf-8-sig"),
        (GRID.replace("corner", "center").replace("000\n", "001\n"), "ascii"),
        (GRID.replace("cellsize 2", "dx 2\ndy 2").replace("12 ", "12\n"), "ascii"),
    ],
)
def test_esri_values_lie_at_the_centres_of_their_pixels(tmp_path, text, encoding):
    assert top(build(tmp_path, text, encoding=encoding)) == TOP


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("10.25", "-1", r"1 of its 6 points, first in row 2, column 2, at \(437003, 7700001\)"),
        ("11.5", "NaN", "row 1, column 1"),
        ("13", "-32768", "row 1, column 3"),
        ("10.25", "1O", "line 8: expected a number, found '1O'"),
        (" 11\n", "", "there are 5 values"),
        ("ncols 3\nnrows 2", "ncols 2\nnrows 3", "swap ncols and nrows"),
        ("nrows 2", "nrows 1", "at least two points"),
        ("nrows 2", "nrows 1000000000000", "over the limit of 10,000"),
        ("cellsize 2", "cellsize 0", "positive cellsize"),
        ("cellsize", "celsize", "line 5: .*'celsize'"),
        ("437000\nyllcorner 7700000\ncellsize 2", "-148\nyllcorner 69\ncellsize 1e-4", "degrees"),
    ],
)
def test_faulty_grids_are_refused(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"ground.asc: .*{message}"):
        build(tmp_path, GRID.replace(old, new))


@pytest.mark.parametrize(
    ("projection", "across", "up"),
    [
        ('PROJCS["Alaska_4",GEOGCS["NAD83"],UNIT["Foot_US",0.3048006]]', 1200 / 3937, 0.3048),
        ("Projection UTM\nZunits FEET\nUnits METERS", 1, 0.3048),
        ("Projection STATEPLANE\r\nZunits NO\r\nUnits FEET\r\n", 0.3048, 0.3048),
        ('PROJCS["UTM_6N",GEOGCS["WGS",UNIT["Degree",0.01745]],UNIT["Meter",1]]', 1, 1),
        ('LOCAL_CS["site",UNIT["millimetre",0.001]]', 0.001, 1),
        ("Unknown", 1, 1),
    ],
)
def test_a_projection_file_settles_the_units(tmp_path, projection, across, up):
    (tmp_path / "ground.prj").write_text(projection)
    expected = np.array(sorted(TOP)) * (across, across, up)
    assert np.array(sorted(top(build(tmp_path, GRID)))) == pytest.approx(expected, rel=1e-7)


def test_esri_coordinates_keep_every_bit(tmp_path):
    text = GRID.replace("cellsize 2", "cellsize 0.3").replace("10.25", "10.123456789012345")
    x, y, z = side(build(tmp_path, text), "top").T
    assert set(x) == set(437000 + 0.3 / 2 + 0.3 * np.arange(3))
    assert set(y) == set(7700000 + 0.3 / 2 + 0.3 * np.arange(2))
    assert 10.123456789012345 in z


def test_a_window_and_a_cell_size_on_a_profile(tmp_path):
    (tmp_path / "ground.csv").write_text("x,z\n9,0\n8,14\n3,11.5\n2,11\n-1,0\n")
    arrays = terrain_mesh(tmp_path / "ground.csv", FACES, largest=99, x=(0, 8), cell_size=2)
    assert top(arrays) == {(2, 11), (4, 12), (6, 13), (8, 14)}


def test_the_limit_on_cells_is_exact(tmp_path):
    assert len(build(tmp_path, GRID, largest=6).cells) == 6
    with pytest.raises(InputError, match="3 by 2 points with 3 layers make 6 cells"):
        build(tmp_path, GRID, largest=5)


@pytest.mark.parametrize(
    "text",
    [
        "0 10.5\n2 11\n5 9\n",
        "Survey of the road\nDistance (m);Elevation (m)\n0;10,5\n2;11\n5;9\n",
        "elevation,distance\n9,5\n11,2\n10.5,0\n",
        "point,distance,x,y,z\n1,0,7,7,10.5\n2,2,8,8,11\n3,5,9,9,9\n",
    ],
)
def test_profiles_as_people_save_them(tmp_path, text):
    assert top(build(tmp_path, text, "ground.csv")) == {(0, 10.5), (2, 11), (5, 9)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1\n2,1\n2,3\n4,3\n", "points 2 and 3 are both at distance 2"),
        ("0,1\n3,1\n2,3\n4,3\n", "from 3 to 2 at point 3"),
        ("0,1\n2,-9999\n4,3\n", "-9999 at distance 2"),
        ("x,z\n0,1\n2,\n4,3\n", "row 3"),
        ("x,z\nn/a,1.5\n2,1\n4,3\n", "row"),
        ("", "empty"),
        ("x,z\n0,1\n", "at least two points"),
        ("x,y,z\n0,0,1\n1,0,2\n", r"has 3 \(x, y, z\)"),
        ("distance_ft,elevation_ft\n0,1\n2,1\n", "feet"),
        ("distance,elevation\nft,ft\n0,1\n2,1\n", "feet"),
        ("distance (km),elevation (m)\n0,1\n2,1\n", "in km"),
        ("longitude,elevation\n0,1\n2,1\n", "degrees"),
        ("-148.6001,10\n-148.6000,11\n", "not degrees"),
    ],
)
def test_faulty_profiles_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=f"ground.csv: .*{message}"):
        build(tmp_path, text, "ground.csv")


def test_measured_terrain(shared_data):
    path = shared_data / "ice_wedges" / "terrain.asc"
    arrays = terrain_mesh(path, np.array([0, 0.02, 0.1, 10]), largest=10**6)
    check_cells(arrays, path)
    x, y, z = side(arrays, "top").T
    assert np.array_equal(z, np.loadtxt(path, skiprows=6)[48 - y.astype(int), x.astype(int)])
    assert len(arrays.cells) == 48 * 48 * 3
