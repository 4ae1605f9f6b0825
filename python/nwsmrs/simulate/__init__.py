"""Simulated scans with known truth."""

from nwsmrs.simulate._diffusion import DiffusionSimulation, diffusion_scan
from nwsmrs.simulate._head import HeadSimulation, mrsi_scan
from nwsmrs.simulate._voxel import DEFAULT_RINGING, Resonance, Simulation, ringing_phase, svs_scan

__all__ = [
    "DEFAULT_RINGING",
    "DiffusionSimulation",
    "HeadSimulation",
    "Resonance",
    "Simulation",
    "diffusion_scan",
    "mrsi_scan",
    "ringing_phase",
    "svs_scan",
]
