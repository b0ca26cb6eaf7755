"""`pf-fem calibrate`: the free parameters of a case, fitted to its borehole."""
