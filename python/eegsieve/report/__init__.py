"""Figures and the HTML report. The public names are exported by `eegsieve`."""
