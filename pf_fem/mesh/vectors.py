"""Three-component vectors for compiled loops, as tuples."""

from pf_fem.support.compiled import compiled
from pf_fem.support.typing import Floats

type Vector = tuple[float, float, float]
ZERO = (0.0, 0.0, 0.0)


@compiled
def row(vectors: Floats, i: int) -> Vector:
    """Row `i` as a tuple, which costs no allocation."""
    return vectors[i, 0], vectors[i, 1], vectors[i, 2]


@compiled
def dot(a: Vector, b: Vector) -> float:
    """a · b."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@compiled
def add(a: Vector, factor: float, b: Vector) -> Vector:
    """a + factor b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@compiled
def cross(a: Vector, b: Vector) -> Vector:
    """a × b."""
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@compiled
def store(vectors: Floats, i: int, a: Vector) -> None:
    """Set row `i`."""
    vectors[i, 0], vectors[i, 1], vectors[i, 2] = a
