"""Maths on arrays. The public names are exported by `eegsieve`."""
