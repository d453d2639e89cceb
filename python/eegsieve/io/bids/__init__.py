"""The Brain Imaging Data Structure: names, sidecars, and derivatives."""
