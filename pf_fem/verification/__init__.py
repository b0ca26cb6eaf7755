"""Exact solutions, the benchmarks against them, and the paper's iterations for study.

Only `verify` needs DOLFINx.
"""

from pf_fem.verification.exact import DampedWave, LineSink, Lunardini, Neumann
from pf_fem.verification.iterations import study_iteration
from pf_fem.verification.suite import verify

__all__ = ["DampedWave", "LineSink", "Lunardini", "Neumann", "study_iteration", "verify"]
