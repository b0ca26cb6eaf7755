"""Pointwise laws. Nothing here imports DOLFINx or MPI."""
