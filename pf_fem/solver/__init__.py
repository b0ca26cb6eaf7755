"""The nonlinear solve of one step, and the choice of steps."""

from pf_fem.support.environment import require_dolfinx

require_dolfinx()
