"""jMRUI text files."""

import re
from pathlib import Path

import numpy as np

from nwsmrs.core.arrays import Complexes
from nwsmrs.core.errors import InputError
from nwsmrs.io.text import read_text, to_number


def _cells(line: str) -> list[str]:
    line = line.replace('"', " ")
    return re.findall(r"[^\s;|,]+" if "." in line else r"[^\s;|]+", line)


def read(path: Path) -> tuple[Complexes, float, float, list[str]]:
    """The FIDs, the dwell in seconds, the frequency in MHz, and a name for each FID.

    The sense of rotation is that of NIfTI-MRS on disk; callers check it against the spectrum.
    """
    keys: dict[str, str] = {}
    signals: list[list[complex]] = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        cells = _cells(line)
        if not cells:
            continue
        real, imaginary = (to_number(cell) for cell in [*cells, ""][:2])
        if re.match(r"\W*signal\s+(number:?\s*)?\d", line, re.IGNORECASE):
            if not signals or signals[-1]:
                signals.append([])
        elif real is not None and imaginary is not None and "samplinginterval" in keys:
            signals = signals or [[]]
            signals[-1].append(complex(real, -imaginary))
        elif signals and signals[-1]:
            raise InputError(f"{path}: line {number} is not a pair of numbers: '{line[:40]}'")
        elif ":" in line:
            key, _, value = line.partition(":")
            keys[re.sub(r"\W", "", key).lower()] = value.strip(' \t;,"')
    wanted = ("samplinginterval", "transmitterfrequency", "pointsindataset", "datasetsinfile")
    dwell_ms, hz, points, count = (to_number(keys.get(key, "")) for key in wanted)
    if not dwell_ms or not hz or dwell_ms < 0 or hz < 0 or not signals:
        raise InputError(
            f"{path}: not jMRUI text: SamplingInterval, TransmitterFrequency or the data is missing"
        )
    lengths = {len(signal) for signal in signals} | {points or len(signals[0])}
    if len(lengths) > 1 or (count or len(signals)) != len(signals):
        raise InputError(f"{path}: cut off: the signals do not match the header's counts")
    names = [name.strip() for name in keys.get("signalnames", "").split(";") if name.strip()]
    if len(names) != len(signals):
        names = [f"{path.stem}{i or ''}" for i in range(len(signals))]
    return np.array(signals), dwell_ms / 1e3, hz / 1e6 if hz > 1e4 else hz, names
