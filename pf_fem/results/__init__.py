"""What a run leaves behind: fields, probes, diagnostics, checkpoints and pictures."""
