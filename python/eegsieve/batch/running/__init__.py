"""What is done to each file, and where."""
