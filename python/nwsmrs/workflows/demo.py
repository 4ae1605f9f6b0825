"""Each job on a simulated scan."""

from typing import Any

import nwsmrs
from nwsmrs._arrays import one_of
from nwsmrs.simulate import diffusion_scan, mrsi_scan, svs_scan


def demo(kind: str = "svs") -> Any:
    """The result of `svs`, `diffusion` or `mrsi` on a simulated unsuppressed brain scan."""
    if one_of(kind, "kind", ("svs", "diffusion", "mrsi")) == "diffusion":
        return nwsmrs.diffusion(diffusion_scan().scan)
    if kind == "mrsi":
        return nwsmrs.mrsi(mrsi_scan().scan)
    return nwsmrs.svs(svs_scan(coils=4, transients=16, offset=3, phase=0.7, noise=1.5).scan)
