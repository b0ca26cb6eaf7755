"""What the user wrote: the schema, expressions and time series."""
