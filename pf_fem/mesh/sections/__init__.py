"""Meshes of sections that a case draws with polygons, lines and pipes."""
