"""Li et al. 2018: a jar with nine vials, its L2 integrals (Fig. 1) and its choline maps (Fig. 2)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nwsmrs.analyses.mrsi import mrsi
from nwsmrs.basis.simulated import simulate_basis
from nwsmrs.core.arrays import WATER_PPM, Booleans, Complexes, Reals, times
from nwsmrs.core.papers import Cell, Claim, Experiment, Panel
from nwsmrs.core.scan import Scan
from nwsmrs.kernels.hankel import remove_water
from nwsmrs.kernels.reference import learn_reference
from nwsmrs.kernels.sidebands import remove_sidebands

_MHZ, _DWELL_S, _LENGTH = 123.2, 1.78e-3, 128  # fills most of the TR of 260 ms
_HEADER = {"SequenceName": "FID", "EchoTime": 0.0, "RepetitionTime": 0.26}
_WATER, _NOISE = 60000.0, 3.0  # in mM of protons; the doped water is partly saturated
_WATER_T2_S, _METABOLITE_T2_S = 0.07, 0.15
_VIAL_MM = {"NAA": 12, "Cr": 8, "PCho": 3}
# Hz, seconds, the phase at the start, and radians: in the centre, and gained towards the x and y edge.
_RESONANCES = (
    (175, 0.015, 1.0, (1.5e-3, 0.3e-3, 2.5e-3)),
    (340, 0.012, -0.6, (1.5e-3, 2.5e-3, 0)),
    (660, 0.018, 2.0, (1e-3, -0.8e-3, 1.2e-3)),
)
_SUPPRESSED, _PLAIN, _PUBLISHED = "Suppressed", "Uncorrected", "li2018"
_WAYS = {_PLAIN: "none", _PUBLISHED: "li2018", "reference": "reference"}
_KINDS = ("Ringing that starts as a sine", "Ringing in other phases")
_CLEAR_GAIN, _LITTLE_PERCENT = 2, 10


@dataclass(frozen=True)
class _Jar:
    inside: Booleans
    vials: Reals
    """Times the usual concentrations; 0 between them."""
    suppressed: Scan
    unsuppressed: Scan
    navigators: tuple[Scan, Scan]


def _jar(size: int, seed: int, *, as_sines: bool) -> _Jar:
    x, y = np.meshgrid(*[np.linspace(-1, 1, size)] * 2, indexing="ij")
    inside, vials, t = np.hypot(x, y) < 0.99, np.zeros_like(x), times(_LENGTH, _DWELL_S)
    for k, (i, j) in enumerate(np.ndindex(3, 3)):
        vials[np.hypot(x - 0.5 * (i - 1), y - 0.5 * (j - 1)) < 0.19] = 0.6 + 0.1 * k
    basis = simulate_basis(
        "fid", mhz=_MHZ, dwell=_DWELL_S, length=_LENGTH, te=0, metabolites=_VIAL_MM
    )
    solution = sum(mm * basis[name] for name, mm in _VIAL_MM.items()) * np.exp(
        -t / _METABOLITE_T2_S
    )
    phase = 2 * np.pi * (1.5 * x * y + x**2 - 0.25)[..., None] * t
    for hz, decay_s, start, (centre, along_x, along_y) in _RESONANCES:
        wave = np.sin(2 * np.pi * hz * t + start * (not as_sines)) * np.exp(-t / decay_s)
        phase += (centre + along_x * x + along_y * y)[..., None] * wave
    random = np.random.default_rng(seed)

    def scan(fids: Complexes, name: str) -> Scan:
        noise = _NOISE * random.standard_normal((*fids.shape[:-1], 2 * _LENGTH)).view(complex)
        return Scan(fids + noise, _DWELL_S, _MHZ, header=_HEADER, name=name)

    dry, wet = (
        inside[..., None]
        * (share * _WATER * np.exp(-t / _WATER_T2_S) + vials[..., None] * solution)
        * np.exp(1j * phase)
        for share in (1e-3, 1)
    )
    # The origin of k-space is the sum of all voxels, with the noise of one readout.
    first, second = (scan(own.sum(axis=(0, 1)) / size, "navigator") for own in (dry, wet))
    return _Jar(
        inside, vials, scan(dry[:, :, None], "jar"), scan(wet[:, :, None], "jar"), (first, second)
    )


def _maps(jar: _Jar, way: str) -> tuple[Reals, Reals, Complexes]:
    """The L2 integral, choline in mM, and the water-free FIDs."""
    scan = jar.suppressed if way == _SUPPRESSED else jar.unsuppressed
    fids, own = np.zeros((*jar.inside.shape, _LENGTH), complex), scan.fid[jar.inside, 0]
    options: dict[str, Any] = {"model": "singlets", "phantom": True, "lipid": "none"}
    options |= {"suppressed": True} if way == _SUPPRESSED else {"sidebands": _WAYS[way]}
    if way not in (_SUPPRESSED, _PLAIN):
        options |= {"navigators": jar.navigators, "components": len(_RESONANCES)}
        dry, wet = (one.fid.ravel() for one in jar.navigators)
        learning: dict[str, Any] = {"components": len(_RESONANCES), "sine": way == _PUBLISHED}
        reference = learn_reference(wet, _DWELL_S, suppressed=dry, mhz=_MHZ, **learning)
        own = remove_sidebands(own, _DWELL_S, method=_WAYS[way], mhz=_MHZ, reference=reference)
    choline = mrsi(scan, mask=jar.vials[..., None] > 0, **options)["tCho"][..., 0]
    fids[jar.inside] = np.nan_to_num(remove_water(own, _DWELL_S))
    return np.linalg.norm(fids, axis=-1), np.nan_to_num(choline), fids


def _percent(own: Reals, wanted: Reals, where: Booleans) -> float:
    return float(100 * np.linalg.norm((own - wanted)[where]) / np.linalg.norm(wanted[where]))


def _spectra(found: dict[str, Any], jar: _Jar, kind: str) -> Panel:
    """Of the vial with the most ringing."""
    voxel = np.unravel_index(np.argmax((jar.vials > 0) * found[_PLAIN][0]), jar.vials.shape)
    hz = -np.arange(4 * _LENGTH) / (4 * _LENGTH * _DWELL_S)
    lines = {
        way: np.fft.ifft(own[2][voxel], len(hz), norm="forward").real.round(1).tolist()
        for way, own in found.items()
    }
    ppm = (WATER_PPM + hz / _MHZ).round(3).tolist()
    return Panel("Fig. 1c: the spectrum of one vial", kind, 2, ("ppm", ""), ppm, lines)


def experiment(seed: int, *, quick: bool) -> Experiment:
    size, cells, panels, errors = 13 if quick else 40, [], [], {}
    for kind in _KINDS:
        jar = _jar(size, seed, as_sines=kind == _KINDS[0])
        found = {way: _maps(jar, way) for way in (_SUPPRESSED, *_WAYS)}
        true_choline = _VIAL_MM["PCho"] * jar.vials
        for way, (integral, choline, _) in found.items():
            errors[kind, way] = own = {
                "L2 integral, from the suppressed scan's": _percent(
                    integral, found[_SUPPRESSED][0], jar.inside
                ),
                "Choline in the vials, from the truth": _percent(
                    choline, true_choline, jar.vials > 0
                ),
            }
            cells += [Cell(f"{kind}: RMS errors in percent", way, *entry) for entry in own.items()]
            for figure, image, brightest in (
                (
                    "Fig. 1: L2 integrals without the water",
                    integral,
                    2 * found[_SUPPRESSED][0].max(),
                ),
                ("Fig. 2: choline", choline, 1.5 * true_choline.max()),
            ):
                title = f"{way}, {'sines' if kind == _KINDS[0] else 'other phases'}"
                panels.append(
                    Panel(figure, title, 4, image=image.round(2).tolist(), brightest=brightest)
                )
        panels.append(_spectra(found, jar, kind))
    claims = []
    for kind in _KINDS:
        plain, published, ours = (list(errors[kind, way].values()) for way in _WAYS)
        claims += [
            Claim(
                f"{kind}: the bright bands of the L2 integral are much reduced.",
                _CLEAR_GAIN * published[0] < plain[0],
                f"its error falls from {plain[0]:.0f}% to {published[0]:.0f}%, and to {ours[0]:.0f}% "
                "with --sidebands reference",
            ),
            Claim(
                f"{kind}: choline is hardly distorted.",
                published[1] < _LITTLE_PERCENT,
                f"its error goes from {plain[1]:.0f}% to {published[1]:.0f}%, and to {ours[1]:.0f}% "
                "with --sidebands reference",
            ),
        ]
    return Experiment(
        "Li et al. 2018",
        (
            f"One slice of {size} x {size} voxels through a jar of water with nine vials of NAA, creatine "
            f"and choline: {_LENGTH} points, 1.78 ms apart, at 3 T. The navigators are the origin "
            "of k-space.",
            "The paper gives neither concentrations nor ringing. Here three resonances die within 20 ms, "
            "as it assumes, and their size changes across the jar. They start once as the sines of Eq. 3, "
            "and once in other phases, as real ringing does. Their number is given to both methods.",
            f"The paper prints no number. Much reduced is taken as {_CLEAR_GAIN} times less, and hardly "
            f"distorted as within {_LITTLE_PERCENT}%.",
        ),
        (
            "The SPICE reconstruction: every voxel is fitted on its own, with three singlets. "
            "That fit's baseline takes up much of a broad sideband, so choline is fair even uncorrected.",
            "The 96 x 110 x 24 matrix, the delay of 4 ms, and the scan of a person (Fig. 3).",
        ),
        tuple(cells),
        tuple(claims),
        tuple(panels),
    )
