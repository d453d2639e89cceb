"""A recording: its samples, wherever they lie, its channels, events and description."""
