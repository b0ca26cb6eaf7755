"""What makes a UFL form on cells and facets fast. Nothing here knows any physics.

A form is written with the symbols of a `grid.Grid`. `loops` compiles it, by way of `walk` and
`graph`, and `plans` keeps the result. `dolfinx_forms` assembles the same form through DOLFINx. Both
fill the matrix of a `system.System`.
"""

from pf_fem.support.environment import require_dolfinx

require_dolfinx()
