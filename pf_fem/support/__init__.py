"""What every layer uses: errors, units, limits, the schema's base, compiling and MPI habits."""
