import numpy as np
import pytest

from pf_fem.readers.meshes.arrays import MeshArrays
from pf_fem.readers.meshes.quality import check_cells, describe_quality, set_keys
from pf_fem.support.errors import InputError

SQUARE = [[0, 0], [1, 0], [0, 1], [1, 1]]
CUBE = [[x, y, z] for z in (0, 1) for y in (0, 1) for x in (0, 1)]
FAN = [[0, 1, 4], [1, 3, 4], [3, 2, 4], [2, 0, 4]]
UTM = [437_000.1, 7_700_000.1, 150]


def mesh(points, cells, cell_type, far=False):
    points = np.array(points, dtype=float)
    return MeshArrays(points + np.multiply(far, UTM[: points.shape[1]]), np.array(cells), cell_type)


@pytest.mark.parametrize("far", [False, True])
@pytest.mark.parametrize(
    ("points", "cells", "cell_type", "message"),
    [
        ([[0, 0], [0.1, 0.3], [0.3, 0.9]], [[0, 1, 2]], "triangle", "element 0 .* degenerate"),
        (SQUARE, [[0, 1, 2, 2]], "quadrilateral", "degenerate"),
        (CUBE, [[0, 1, 2, 3]], "tetrahedron", "degenerate"),
        ([*SQUARE[:3], [0.3, 0.3]], [[0, 1, 2, 3]], "quadrilateral", "not convex"),
        (SQUARE, [[0, 1, 3, 2]], "quadrilateral", "twisted"),
        ([*CUBE[:7], [1, 1, -0.5]], [range(8)], "hexahedron", "twisted"),
        ([*SQUARE, [1.2, 0.5]], FAN, "triangle", "element 1 .* inverted"),
        ([[0], [2], [1]], [[0, 1], [1, 2]], "interval", "inverted"),
        ([*SQUARE, [2, 2]], [[0, 1, 2], [1, 2, 3], [1, 2, 4]], "triangle", "non-manifold"),
        ([*SQUARE, [0.5, 0.5]], [[0, 1, 2], [1, 3, 4], [4, 3, 2]], "triangle", "shares no facet"),
    ],
)
def test_bad_cells_are_refused(points, cells, cell_type, message, far):
    with pytest.raises(InputError, match=f"^site.msh: .*{message}"):
        check_cells(mesh(points, cells, cell_type, far), "site.msh")


def test_a_refusal_gives_the_files_number_and_the_place_in_full():
    with pytest.raises(InputError, match=r"element 21 at \(437001.1667, 7700000.6\)"):
        check_cells(mesh([*SQUARE, [1.2, 0.5]], FAN, "triangle", True), None, np.arange(20, 24))


def test_half_squares_are_accepted_and_measured_whichever_way_they_turn():
    arrays = mesh(SQUARE, [[0, 1, 2], [1, 2, 3]], "triangle")
    check_cells(arrays, None)
    quality = describe_quality(arrays.points, arrays.cells, "triangle")
    assert str(quality) == "edges from 1 to 1.41 m, aspect ratio up to 2.0, orthogonal"


def test_sheared_cells_are_as_non_orthogonal_as_their_slope():
    points = [[x, z + x * np.tan(np.radians(30))] for z in (0, 0.01) for x in (0, 1, 2)]
    arrays = mesh(points, [[0, 1, 3, 4], [1, 2, 4, 5]], "quadrilateral", far=True)
    check_cells(arrays, None)
    quality = describe_quality(arrays.points, arrays.cells, "quadrilateral")
    assert quality.worst_non_orthogonality == pytest.approx(30)
    assert quality.mean_non_orthogonality == pytest.approx(30)
    assert quality.worst_place == pytest.approx(arrays.points[[1, 4]].mean(axis=0), abs=1e-6)
    assert quality.worst_aspect_ratio == pytest.approx(100 / 0.75)
    assert "30.0° at worst, at (437001.1, 7700000.682)" in str(quality)


def test_a_single_box_and_a_padded_column_are_measured():
    box = describe_quality(np.multiply(CUBE, [4.0, 2, 0.5]), np.array([range(8)]), "hexahedron")
    assert (box.smallest_cell, box.largest_cell, box.worst_aspect_ratio) == (0.5, 4, 8)
    padded = np.array([[0.0, 0, 0], [1, 0, 0], [3, 0, 0]])
    column = describe_quality(padded, np.array([[0, 1], [1, 2]]), "interval")
    assert str(column) == "edges from 1 to 2 m, aspect ratio up to 1.0, orthogonal"


def test_keys_of_large_indices_do_not_overflow():
    top = 2**32 - 1
    keys = set_keys(np.array([[0, 5, 6, top], [1, 5, 6, top], [top, 6, 0, 5]]))
    assert keys[0] == keys[2] != keys[1]
