"""The output folder, and its record of what is done."""
