"""Thin wrappers of the C++ kernels, and the Numba loops."""
