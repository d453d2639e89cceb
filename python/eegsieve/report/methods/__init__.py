"""The methods paragraph of an output folder."""
