"""Accuracy and speed on the user's own machine."""
