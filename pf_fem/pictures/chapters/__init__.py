"""The chapters of a report. Each yields what a run has for it, which may be nothing."""
