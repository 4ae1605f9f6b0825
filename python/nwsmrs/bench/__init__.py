"""A benchmark for decomposition algorithms."""
