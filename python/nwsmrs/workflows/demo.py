"""The main job on a simulated scan."""

from nwsmrs.simulate import svs_scan
from nwsmrs.workflows.svs import SvsResult, svs


def demo() -> SvsResult:
    """Processes a simulated unsuppressed brain scan of 4 coils and 16 transients."""
    return svs(svs_scan(coils=4, transients=16, offset=3, phase=0.7, noise=3).scan)
