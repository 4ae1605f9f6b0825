"""Spectroscopic imaging: grids in chunks, and the maps that they give. Private."""
