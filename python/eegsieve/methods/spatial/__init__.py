"""What works across channels, and where the electrodes are."""
