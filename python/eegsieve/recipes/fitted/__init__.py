"""What `fit` learns from, what it keeps, and how that is stored."""
