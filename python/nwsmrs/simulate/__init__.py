"""Simulated scans with known truth."""

from nwsmrs.simulate._voxel import DEFAULT_RINGING, Resonance, Simulation, ringing_phase, svs_scan

__all__ = ["DEFAULT_RINGING", "Resonance", "Simulation", "ringing_phase", "svs_scan"]
