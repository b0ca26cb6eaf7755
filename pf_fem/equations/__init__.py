"""A case as equations. `heat` states them in UFL, and is the module to read first."""

from pf_fem.support.environment import require_dolfinx

require_dolfinx()
