"""Many files: finding, planning, running, and the output folder."""
