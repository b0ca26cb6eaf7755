"""NetCDF files, as the CF conventions define them and as ECMWF writes them.

`dataset` opens a file and decodes its values and units, `axis` its times, `sums` its accumulated
fluxes, and `places` its grid. All four work on whole grids. `point` makes a table of one place.
"""
