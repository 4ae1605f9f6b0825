"""Each job on a simulated scan."""

from typing import Any

from nwsmrs.analyses.diffusion import diffusion
from nwsmrs.analyses.mrsi import mrsi
from nwsmrs.analyses.svs import svs
from nwsmrs.core.arrays import one_of
from nwsmrs.simulate import diffusion_scan, mrsi_scan, svs_scan


def demo(kind: str = "svs") -> Any:
    """The result of `svs`, `diffusion` or `mrsi` on a simulated unsuppressed brain scan."""
    if one_of(kind, "kind", ("svs", "diffusion", "mrsi")) == "diffusion":
        return diffusion(diffusion_scan().scan)
    if kind == "mrsi":
        return mrsi(mrsi_scan().scan)
    return svs(svs_scan(coils=4, transients=16, offset=3, phase=0.7, noise=1.5).scan)
