"""Each job on a simulated scan."""

import tempfile
from pathlib import Path
from typing import Any

from nwsmrs.analyses.diffusion import diffusion
from nwsmrs.analyses.mrsi import mrsi
from nwsmrs.analyses.study import study
from nwsmrs.analyses.svs import svs
from nwsmrs.core.arrays import PathLike, one_of
from nwsmrs.io.folders import bare_record
from nwsmrs.io.output import check_free, result_folder
from nwsmrs.io.ownership import written_in
from nwsmrs.io.summary import OWN_FILES
from nwsmrs.simulate import diffusion_scan, mrsi_scan, svs_scan
from nwsmrs.simulate.study import write_data_set

_DATA_SET = "sourcedata/simulated"


def _study(output: PathLike | None) -> Any:
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch if output is None else output)
        if output is not None:
            check_free([root / name for name in OWN_FILES], written_in(root))
        with result_folder(root / _DATA_SET, ".demo.json", bare_record()) as stage:
            write_data_set(stage)
        return study(root / _DATA_SET, output=output)


def demo(kind: str = "svs", *, output: PathLike | None = None) -> Any:
    """The result of `svs`, `diffusion`, `mrsi` or `study` on simulated unsuppressed brain scans.

    With `output` it is saved there, a study together with its BIDS data set.
    """
    if one_of(kind, "kind", ("svs", "diffusion", "mrsi", "study")) == "study":
        return _study(output)
    result: Any
    if kind == "diffusion":
        result = diffusion(diffusion_scan().scan)
    elif kind == "mrsi":
        result = mrsi(mrsi_scan().scan)
    else:
        result = svs(svs_scan(coils=4, transients=16, offset=3, phase=0.7, noise=1.5).scan)
    if output is not None:
        result.save(output)
    return result
