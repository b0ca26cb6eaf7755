"""Pictures of fields and the report. They need neither a display nor DOLFINx."""
