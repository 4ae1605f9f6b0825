"""The anatomy under a grid's maps, as plain data."""

from typing import Any

from nwsmrs.core.arrays import Integers
from nwsmrs.core.log import Log
from nwsmrs.core.options import Options
from nwsmrs.core.scan import Scan
from nwsmrs.pipeline.decide.unused import tell_anatomy_unused
from nwsmrs.pipeline.placing import Block
from nwsmrs.pipeline.tissue import Tissue


def read_anatomy(scan: Scan, settings: Options, log: Log) -> Block | None:
    """Before the fit, so that a bad file stops the run at once."""
    tell_anatomy_unused(settings, log)
    return None


def backdrop(
    scan: Scan, image: Block | None, tissue: Tissue | None, of_brain: Integers, log: Log
) -> dict[str, Any] | None:
    """`of_brain` are the voxels whose spectra are reliable."""
    return None
