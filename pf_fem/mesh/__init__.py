"""Meshes: built-in and read, with named regions, facet geometry and depth."""
