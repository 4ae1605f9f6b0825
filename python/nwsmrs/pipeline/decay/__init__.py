"""Diffusion: b-values, the average under motion, and the fits of the decay."""
