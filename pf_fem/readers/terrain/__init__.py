"""Ground surfaces: profiles and elevation grids."""
