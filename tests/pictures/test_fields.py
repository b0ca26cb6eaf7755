"""Pictures of fields show what the field holds, where it holds it."""

import numpy as np
import pytest
import pyvista as pv
from PIL import Image

import pf_fem as pf
from helpers import DAY, SOIL, command, make_case, rock, unit_mesh
from pf_fem.pictures import grids
from pf_fem.pictures.canvas import Scale
from pf_fem.pictures.fields import Film

LAYERS = {"_top $x^$": SOIL | {"depth": [0, 0.5]}, "base": SOIL | {"depth": [0.5, 9]}}
EAST, NORTH = 512_000, 7_712_000


def flat_terrain(folder, dimension, east=0, north=0):
    """Graded layers under 4 m of ground, where T = 3 − 4 depth holds still: 0 °C at 0.75 m."""
    path = folder / f"{east}.{'csv' if dimension == 2 else 'asc'}"
    if dimension == 2:
        path.write_text("x,z\n" + "".join(f"{east + x / 2},10\n" for x in range(9)))
    else:
        header = f"ncols 9\nnrows 9\nxllcenter {east}\nyllcenter {north}\ncellsize 0.5"
        np.savetxt(path, np.full((9, 9), 10), header=header, comments="")
    case = make_case(
        mesh={"terrain": {"file": str(path), "depth": 2.0, "top_cell": 0.05, "growth": 1.3}},
        materials={"rock": rock(2.0)},
        initial={"temperature": "3 - 4*depth"},
        boundaries={"top": {"temperature": 3.0}, "bottom": {"temperature": -5.0}},
        time={"end": "1 d", "step": "1 d"},
    )
    return pf.run(case, folder / f"{dimension}d{east}")


@pytest.fixture(scope="module")
def section(tmp_path_factory):
    return flat_terrain(tmp_path_factory.mktemp("section"), 2, EAST)


@pytest.fixture(scope="module")
def block(tmp_path_factory):
    return flat_terrain(tmp_path_factory.mktemp("block"), 3)


def rendered(figure):
    """What VTK drew, without the axes."""
    return np.asarray(figure.axes[0].images[0].get_array(), float)


def shares(pixels):
    """Of red and of blue."""
    warmth = pixels[..., 0] - pixels[..., 2]
    return np.mean(warmth > 15), np.mean(warmth < -15)


@pytest.mark.parametrize("limit", [0, 0.3, 7, 38])
def test_the_scale_changes_from_blue_to_red_at_zero(limit):
    scale = Scale(limit)
    assert -scale.levels[0] == scale.levels[-1] >= limit
    cold, warm = scale.to_rgba(np.array([-1e-9, 1e-9]))
    assert cold[2] > cold[0] and warm[0] > warm[2]


def test_the_zero_line_of_a_section_lies_where_it_should(section):
    axes = Film(section, bounds=(EAST + 1, EAST + 3, 9, 99)).still("1 d").axes[0]
    line = np.concatenate(axes.collections[-1].get_segments())
    np.testing.assert_allclose(line[:, 1], 9.25, atol=1e-6)
    np.testing.assert_allclose(np.sort(line[:, 0])[[0, -1]] - EAST, [0, 4], atol=1e-6)
    assert (axes.get_xlim(), axes.get_ylim()) == ((EAST + 1, EAST + 3), (9, 10))
    # The painted field changes from red to blue on that line, a quarter of the way up.
    pixels = np.asarray(axes.images[0].get_array(), dtype=int)
    assert np.mean(pixels[..., 0] > pixels[..., 2]) == pytest.approx(0.75, abs=0.01)


def test_a_section_has_the_colours_of_its_bar(section):
    pixels = rendered(Film(section, limit=10).still("1 d"))
    # Rows run down through 2 m, so 5/16 of the way lies at 0.625 m and 0.5 °C.
    painted = pixels[5 * len(pixels) // 16, pixels.shape[1] // 2, :3]
    np.testing.assert_allclose(painted, Scale(10).to_rgba(0.5, bytes=True)[:3], atol=1)


@pytest.mark.parametrize("view", ["slice", "isosurface"])
def test_utm_coordinates_render_like_local_ones(block, tmp_path, view, capfd):
    far = flat_terrain(tmp_path, 3, EAST, NORTH)
    here, there = (rendered(Film(result, view).still(None)) for result in (block, far))
    assert min(shares(here)) > 0.03
    assert np.abs(here - there).mean() < 0.05
    assert not capfd.readouterr().err


def test_a_slice_shows_the_ground_at_its_plane(block):
    below = Film(block, "slice", normal="z", origin=(0, 0, 9)).still(None)
    red, blue = shares(rendered(below))
    assert red == 0 and blue > 0.3


def test_an_animation_has_a_frame_for_each_snapshot(tmp_path):
    case = make_case(mesh=unit_mesh("triangle", 8, tmp_path), output={"every": "5 d"})
    gif = Image.open(pf.animate(pf.run(case), tmp_path / "film.gif", title="$^"))
    assert gif.n_frames == 5
    reds = []
    for frame in (0, 1):
        gif.seek(frame)
        reds.append(shares(np.asarray(gif.convert("RGB"), float))[0])
    assert reds[1] > reds[0] + 0.05


@pytest.mark.parametrize("kind", ["interval", "quadrilateral", "tetrahedron"])
def test_check_draws_each_material(tmp_path, kind):
    case = make_case(mesh=unit_mesh(kind, 4, tmp_path), materials=LAYERS)
    pf.check(case, tmp_path / "mesh.png")
    sand, blue = shares(np.asarray(Image.open(tmp_path / "mesh.png").convert("RGB"), float))
    assert min(sand, blue) > 0.05


def test_check_replaces_its_own_picture_and_no_other(tmp_path):
    for _ in range(2):
        pf.check(make_case(), tmp_path / "mesh.png")
    Image.new("RGB", (3, 3)).save(tmp_path / "mesh.png")
    with pytest.raises(pf.InputError, match="not drawn by pf-fem"):
        pf.check(make_case(), tmp_path / "mesh.png")


@pytest.mark.parametrize(
    ("draw", "name", "options", "message"),
    [
        (pf.plot_section, "a.png", {}, "is 3D.*plot_slice"),
        (pf.plot_slice, "a.png", {"bounds": (0, 1, 0, 1)}, "z_min, z_max"),
        (pf.plot_slice, "a.png", {"bounds": (7, 8, 0, 1, 8, 9)}, "nothing of the mesh"),
        (pf.plot_slice, "a.png", {"origin": (0, 50, 0)}, "outside the mesh"),
        (pf.plot_slice, "a.png", {"normal": "up"}, "three numbers"),
        (pf.plot_slice, "a.png", {"limit": -1}, "positive"),
        (pf.plot_isosurface, "a.doc", {"time": DAY}, "suffix"),
        (pf.animate, "a.mp4", {}, "end in .gif"),
        (pf.animate, "a.gif", {"view": "slise"}, "Did you mean 'slice'"),
    ],
)
def test_bad_input(block, tmp_path, draw, name, options, message):
    with pytest.raises(pf.InputError, match=message):
        draw(block, tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


def test_without_opengl_the_report_says_what_to_install(block, tmp_path):
    # Empty files, found first, stand in for the graphics libraries.
    for name in ("EGL.so", "EGL.so.1", *(f"OSMesa.so{end}" for end in ("", ".6", ".8"))):
        (tmp_path / f"lib{name}").touch()
    done = command("report", block.folder, env={"LD_LIBRARY_PATH": tmp_path, "DISPLAY": ""})
    page = (block.folder / "report.html").read_text()
    assert "apt install libosmesa6" in page and "Energy balance" in page
    assert not done.stderr


def test_a_thin_warm_layer_does_not_thaw_the_thick_cell_beneath():
    grid = pv.RectilinearGrid([0, 1, 3], [-9, -4.1, -0.1, 0]).cast_to_structured_grid()
    grid = grid.cast_to_unstructured_grid()
    grid["temperature"], grid["material"] = np.repeat([-1.0, -1.0, 9.0], 2), np.zeros(6, int)
    front = grids.subdivided(grid, "temperature").contour([0.0], scalars="temperature")
    # Nine tenths of the way from the one centre to the other, and level.
    assert front.points[:, 1] == pytest.approx(-0.05 - 0.9 * 2.05)
