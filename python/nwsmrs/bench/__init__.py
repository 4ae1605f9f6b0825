"""A benchmark for decomposition algorithms and sideband removers."""
