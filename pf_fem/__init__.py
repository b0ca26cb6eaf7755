"""Ground freezing and thawing on FEniCSx."""
