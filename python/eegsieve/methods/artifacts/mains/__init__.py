"""The hum of the power supply: finding its lines, and taking them out."""

GRIDS = (50.0, 60.0)  # Hz
