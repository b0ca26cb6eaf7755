"""Exact cases of ground."""

from collections.abc import Callable, Iterator

from pf_fem.verification.checks import Check

BENCHMARKS: dict[str, Callable[[], Iterator[Check]]] = {}
