"""The verdicts of the one table of checks, as flags. The table is `cpp/src/voxel/checks.cpp`."""

import re
from collections import Counter
from typing import Any

import numpy as np

from nwsmrs import _core
from nwsmrs.core.arrays import Integers
from nwsmrs.core.errors import InputError, Status
from nwsmrs.core.log import Log

CODES = tuple(dict.fromkeys(check["code"] for check in _core.CHECKS))
_CHECKS_OF = {
    code: [k for k, check in enumerate(_core.CHECKS) if check["code"] == code] for code in CODES
}
RUINED = 2
_FEWEST_FITTED = 0.2  # of the voxels; with fewer, the mask or the scan is wrong


def _message(check: dict[str, str], figures: Any) -> str:
    """Of several voxels, with their median figure."""
    shown = np.sort(figures[check["figure"]])[(len(figures) - 1) // 2]
    return check["message"] % ((shown,) if re.search(r"%\.\d", check["message"]) else ())


def verdict(figures: Any, mhz: float, code: str) -> Integers:
    """Per voxel: 0 is fine, 1 a warning and 2 unreliable."""
    return _core.judge(figures, mhz)[:, _CHECKS_OF[code]].max(axis=1)


def judge(figures: Any, mhz: float, log: Log) -> tuple[Integers, Integers]:
    """Each voxel's status, and its flags as bits in the order of `CODES`.

    A flag is severe for the whole if it is so in most voxels.
    """
    status, bits = figures["status"].astype(np.uint8), np.zeros(len(figures), np.uint32)
    total, fitted = len(status), int((status == Status.OK).sum())
    causes = Counter(Status(code).describe() for code in status[status != Status.OK].tolist())
    listed = ", ".join(
        f"{count} {cause}" if total > 1 else cause for cause, count in causes.items()
    )
    if not fitted:
        what = "no voxel within the mask could" if total > 1 else "the spectrum cannot"
        advice = "".join(f" {flag.message}" for flag in log.flags if flag.severe)
        raise InputError(f"{what} be fitted ({listed}).{advice}")
    # A fault of the whole scan, such as its water's gain, is every voxel's.
    if any(flag.severe for flag in log.flags):
        status[status == Status.OK] = Status.UNRELIABLE
    if causes:
        message = (
            f"{total - fitted} of {total} voxels have no result ({listed}); see the status map."
        )
        log.flag("failed_voxels", message, severe=fitted < _FEWEST_FITTED * total)
    verdicts = _core.judge(figures, mhz)
    for bit, (code, own) in enumerate(_CHECKS_OF.items()):
        worst = verdicts[:, own].max(axis=1)
        if not worst.any():
            continue
        bits[worst > 0] |= 1 << bit
        status[worst == RUINED] = Status.UNRELIABLE
        where = f"In {np.count_nonzero(worst)} of {fitted} voxels: " * (total > 1)
        texts = [
            _message(_core.CHECKS[k], figures[verdicts[:, k] > 0])
            for k in own
            if verdicts[:, k].any()
        ]
        log.flag(code, where + " ".join(texts), severe=(worst == RUINED).sum() > fitted / 2)
    sound = int((status == Status.OK).sum())
    if sound < fitted / 2 and not any(flag.severe for flag in log.flags):
        message = f"Only {sound} of {fitted} voxels pass the checks; see the status and flags maps."
        log.flag("failed_voxels", message, severe=True)
    return status, bits


def of_conditions(fitted: Any, figures: Any) -> Any:
    """The figures of the fitted condition, with what befell the transients of all."""
    joined = fitted.copy()
    joined["status"] = fitted["status"] or figures["status"].max()
    for name in (
        "transients",
        "rejected_transients",
        "empty_transients",
        "lone_transients",
        "slipped_transients",
        "moved_transients",
        "edited_transients",
    ):
        joined[name] = np.nansum(figures[name])
    for name in ("rejected_percent", "drift_hz", "sidebands_left", "parted_from_water"):
        joined[name] = np.fmax.reduce(figures[name])
    return joined
