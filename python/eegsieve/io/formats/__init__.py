"""A module per format. Each has `read(path, hints)`, and `write` if it is an output format."""
