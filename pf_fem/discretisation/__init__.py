"""The UFL weak form and its cached twin."""
