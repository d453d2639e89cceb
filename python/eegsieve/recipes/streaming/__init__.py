"""A cleaner as a stream: the plan of its stages, their running, and `Stream` itself."""
