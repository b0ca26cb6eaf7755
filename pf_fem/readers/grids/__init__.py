"""Whole grids, for maps: the `frame` of cells, a NetCDF `field` on it, and `rasters` under it."""
