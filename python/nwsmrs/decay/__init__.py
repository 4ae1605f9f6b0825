"""Diffusion: b-values, motion compensation and the fits of the decay. Private."""
