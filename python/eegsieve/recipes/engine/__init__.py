"""Takes signals through steps, in memory or from disk."""
