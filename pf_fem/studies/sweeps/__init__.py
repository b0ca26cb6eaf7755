"""`pf-fem sweep`: one case run many times, with some of its keys changed."""
