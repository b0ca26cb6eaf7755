"""Kernels that count no references to their arrays must neither lose nor keep one."""

import sys

import numpy as np
import pytest

from pf_fem.support.compiled import compiled


@compiled
def total(pair):
    return pair[0][0] + pair[1][1:][0]


@compiled
def tail(pair):
    return pair[1][1:]


@compiled
def doubled(pair):
    own = np.empty(2)
    own[0] = own[1] = total(pair)
    own[0] = total((own, own))
    return own


@compiled
def through_a_view(pair):
    return tail(pair)[0] + doubled(pair)[0]


@pytest.mark.parametrize(
    ("kernel", "expected"), [(total, 5), (tail, [4]), (doubled, [10, 5]), (through_a_view, 14)]
)
def test_references_are_balanced(kernel, expected):
    pair = np.array([1.0, 2.0]), np.array([3.0, 4.0])
    np.testing.assert_array_equal(kernel(pair), expected)
    before = [sys.getrefcount(array) for array in pair]
    for _ in range(10):
        kernel(pair)
    assert [sys.getrefcount(array) for array in pair] == before


def test_a_returned_view_keeps_its_array():
    view = tail((np.zeros(2), np.full(1000, 7.0)))
    np.zeros(1000).fill(-1)
    assert (view == 7).all()
