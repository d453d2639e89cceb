"""The designs of the stages in cpp/kernels/live, which clean samples as they arrive."""
