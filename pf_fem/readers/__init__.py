"""Other people's files as plain arrays. Nothing here knows of a case, DOLFINx or MPI."""
