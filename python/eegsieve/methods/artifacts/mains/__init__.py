"""The hum of the power supply: finding its lines, and taking them out."""

GRIDS = (50.0, 60.0)  # Hz
LEAST_POWER = 1e-200  # keeps a flat channel from dividing by zero
