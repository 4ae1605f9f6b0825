"""The pulse trains of the supported sequences."""

import re
from math import pi

from nwsmrs.basis.density import Pulse, PulseTrain

_PATTERNS = {
    "megapress": r"mega|mpress|svs_?edit|jpress_?edit",
    "slaser": r"laser|slsr|probe[-_ ]?sl",
    "steam": r"steam|(svs|csi)_?st(?![a-z])|probe-s",
    "press": r"press|(svs|csi)_?se|probe-p",
    "fid": r"fid|spice|pulse.?acq",
}
_FIRST_ECHO_S = 0.014
_EDIT_PPM = 1.9


def recognise(name: str) -> str | None:
    """The sequence that a vendor's name stands for."""
    return next((key for key, text in _PATTERNS.items() if re.search(text, name.lower())), None)


def pulse_train(sequence: str, te: float, tm: float, *, edit_on: bool = False) -> PulseTrain:
    first = min(_FIRST_ECHO_S, te / 2)
    if sequence == "fid":
        return PulseTrain(-1, (Pulse(te, 0, -1),))
    if sequence == "steam":
        return PulseTrain(
            1, (Pulse(te / 2, pi / 2, 0), Pulse(tm, pi / 2, -1), Pulse(te / 2, 0, -1))
        )
    if sequence == "slaser":
        refocusing = [Pulse(te / (4 if i else 8), pi, (-1) ** i) for i in range(4)]
        return PulseTrain(-1, (*refocusing, Pulse(te / 8, 0, -1)))
    if sequence == "megapress" and edit_on:
        pulses = (
            Pulse(first / 2, pi, 1),
            Pulse(te / 4, pi, 1, _EDIT_PPM),
            Pulse(te / 4, pi, -1),
            Pulse(te / 4, pi, -1, _EDIT_PPM),
            Pulse(te / 4 - first / 2, 0, -1),
        )
        return PulseTrain(-1, pulses)
    if sequence not in ("press", "megapress"):
        raise ValueError(f"sequence {sequence!r} has no pulse train")
    return PulseTrain(
        -1, (Pulse(first / 2, pi, 1), Pulse(te / 2, pi, -1), Pulse((te - first) / 2, 0, -1))
    )
