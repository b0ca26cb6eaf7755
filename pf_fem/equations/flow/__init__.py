"""Groundwater, and air in rock fill.

`fluids` says what each fluid meets in the ground and at its boundaries. `darcy` finds the flow,
from the forms in `schemes`, in each of the `bodies` of permeable ground. `process` hands it to the
heat equation, whose `advection` carries heat with it.
"""

from pf_fem.equations.flow.process import Flow

__all__ = ["Flow"]
