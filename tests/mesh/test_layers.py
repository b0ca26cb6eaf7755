import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pf_fem.mesh.layers import layer_count, layer_faces
from pf_fem.support.errors import InputError

interface_lists = st.lists(st.floats(0.001, 9.999).map(lambda z: round(z, 3)), max_size=8)


@pytest.mark.parametrize("interfaces", [[], [0.3, 0.7], [0.1 + 0.2, 0.3], [0, 1, 5, -1, math.inf]])
def test_even_faces_are_exactly_linspace_when_the_interfaces_allow(interfaces):
    assert np.array_equal(layer_faces(1.0, interfaces, cells=10), np.linspace(0, 1, 11))


@given(interface_lists, st.integers(9, 200))
def test_a_count_of_cells_is_met_with_a_face_at_each_interface(interfaces, cells):
    faces = layer_faces(10.0, interfaces, cells=cells)
    assert (len(faces), faces[0], faces[-1]) == (cells + 1, 0, 10)
    assert np.diff(faces).min() > 0
    assert all(np.abs(faces - interface).min() < 1e-14 for interface in interfaces)


def test_cells_are_shared_out_by_thickness():
    assert layer_faces(1.0, [0.26], cells=4) == pytest.approx([0, 0.26, 1.52 / 3, 2.26 / 3, 1])


@pytest.mark.parametrize("growth", [0.9, 1.0, 1 + 1e-12, 1.3])
def test_a_progression_that_fits_is_kept(growth):
    exact = np.r_[0, np.cumsum(0.1 * growth ** np.arange(12))]
    assert layer_count(exact[-1], top_cell=0.1, growth=growth) == pytest.approx(12)
    faces = layer_faces(exact[-1], [exact[5]], top_cell=0.1, growth=growth)
    assert faces == pytest.approx(exact, rel=1e-12)


@given(interface_lists, st.floats(0.01, 1), st.floats(1, 1.5))
def test_graded_cells_are_near_their_ideal_size_or_are_a_whole_layer(interfaces, top_cell, growth):
    faces = layer_faces(10.0, interfaces, top_cell=top_cell, growth=growth)
    bounds = np.isin(faces, [0, 10, *interfaces])
    assert bounds.sum() == len(set(interfaces)) + 2
    shares = np.diff([layer_count(face, top_cell=top_cell, growth=growth) for face in faces])
    assert shares.min() > 0 and shares.max() <= 1.5 + 1e-9
    assert ((shares >= 0.75 - 1e-9) | (bounds[:-1] & bounds[1:])).all()


@pytest.mark.parametrize(
    ("sizes", "message"),
    [
        ({"cells": 2}, "2 cells cannot hold 3 layers"),
        ({"top_cell": 0.1, "growth": 0.5}, "never reach 10 m"),
        ({}, "either"),
        ({"cells": 5, "top_cell": 1}, "either"),
    ],
)
def test_impossible_sizes_are_refused(sizes, message):
    with pytest.raises(InputError, match=message):
        layer_faces(10.0, [1, 2], **sizes)
