"""Whole experiments. The public names are exported by `eegsieve`."""
