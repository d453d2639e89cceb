"""Reads and writes recordings. The public names are exported by `eegsieve`."""
