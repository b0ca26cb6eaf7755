"""One page that sets finished runs side by side."""
