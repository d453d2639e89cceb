"""What splits a signal into components."""
