"""`pf-fem map`: a column for each cell of gridded forcing."""
