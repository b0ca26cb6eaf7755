"""One case carried out: step by step, as a job with files and signals, or only checked."""

from pf_fem.support.environment import require_dolfinx

require_dolfinx()
