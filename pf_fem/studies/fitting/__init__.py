"""Freezing curves and closures from measured temperature and liquid water content."""
