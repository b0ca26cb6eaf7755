"""The UFL weak form and its cached twin."""

from pf_fem.support.environment import require_dolfinx

require_dolfinx()
