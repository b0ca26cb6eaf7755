"""The one reader of logger files, spreadsheets and NetCDF grids.

A file passes through `cells` (bytes to rows of text) and `headers` or `dialects` (names, units and
body), or through `netcdf`, and becomes a `Layout`. `selection` keeps one site's rows. Then `times`
and `values` give the text its meaning, and `record` puts it in order. pandas and xarray are
imported only when a file needs them.
"""

from pf_fem.readers.records.keys import BoreholeFile, Column, RecordFile, TableFile
from pf_fem.readers.records.quantities import Quantity
from pf_fem.readers.records.record import Record, read_columns, read_table

__all__ = [
    "BoreholeFile",
    "Column",
    "Quantity",
    "Record",
    "RecordFile",
    "TableFile",
    "read_columns",
    "read_table",
]
