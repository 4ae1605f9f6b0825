"""The model that a scan is fitted with."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nwsmrs._basis import Basis
from nwsmrs._errors import InputError, Log
from nwsmrs.basis.files import load_basis, load_signal
from nwsmrs.basis.simulated import DEFAULT_TM_S, macromolecule_lines, simulate_basis, singlet_basis
from nwsmrs.basis.spins import is_macromolecule
from nwsmrs.fitting.concentrations import Referencing, Timing
from nwsmrs.fitting.model import DEFAULT_BASELINE_PER_PPM, DEFAULT_RANGE_PPM, SpectrumModel
from nwsmrs.fitting.results import Quantifier
from nwsmrs.preprocess.kind import Axis
from nwsmrs.workflows.settings import Protocol, Settings

_DEFAULT_TE_S = {"fid": 0.0, "megapress": 0.068}
# Everything but three lines is left to the baseline, so it must be soft.
_SINGLETS = {"ppm_range": (1.5, 4.1), "baseline": (2.0, 8.0)}
_EDITED = ("GABA", "Glu", "Gln", "GSH", "NAA", "NAAG")


def _echo_time(protocol: Protocol, log: Log) -> float:
    te = protocol.timing.te
    if te is None or (te == 0 and protocol.sequence != "fid"):
        te = _DEFAULT_TE_S.get(protocol.sequence, 0.03)
        log.flag("no_te", f"The echo time is unknown; the basis assumes {1e3 * te:g} ms. Set --te.")
    return te


def _given_basis(given: Basis, protocol: Protocol, axis: Axis, length: int, log: Log) -> Basis:
    try:
        basis = given.resampled(axis.dwell, length, axis.mhz)
    except ValueError as error:
        raise InputError(str(error)) from None
    te = protocol.timing.te
    if given.te and te and abs(given.te - te) > 0.006:
        log.flag(
            "basis_te", f"The basis is for TE {1e3 * given.te:g} ms, the scan {1e3 * te:g} ms."
        )
    if not given.calibrated:
        log.flag(
            "basis_scale",
            "The basis has no known singlet to scale it by; concentrations assume that one "
            "proton gives 1.",
        )
    return replace(basis, origin=Path(given.origin).name)


def basis_for(settings: Settings, protocol: Protocol, axis: Axis, length: int, log: Log) -> Basis:
    if settings.basis is not None:
        given = settings.basis if isinstance(settings.basis, Basis) else load_basis(settings.basis)
        basis = _given_basis(given, protocol, axis, length, log)
    elif settings.model == "singlets":
        delay = (protocol.timing.te or 0) if protocol.sequence == "fid" else 0
        return singlet_basis(axis.mhz, axis.dwell, length, delay)
    else:
        if protocol.sequence == "steam" and protocol.timing.tm is None:
            log.note(f"The mixing time is unknown; the basis assumes {1e3 * DEFAULT_TM_S:g} ms.")
        basis = simulate_basis(
            protocol.sequence,
            mhz=axis.mhz,
            dwell=axis.dwell,
            length=length,
            te=_echo_time(protocol, log),
            tm=protocol.timing.tm or DEFAULT_TM_S,
            spin_systems=settings.spin_systems,
        )
    if settings.macromolecules is None:
        return basis
    measured = _given_basis(load_signal(settings.macromolecules), protocol, axis, length, log)
    kept = [name for name in basis.names if not is_macromolecule(name) or name.startswith("Lip")]
    fids = np.array([*(basis[name] for name in kept), measured.fids[0]])
    return replace(basis, names=(*kept, "Mac"), fids=fids)


def model_for(
    basis: Basis, settings: Settings, *, unsuppressed: bool = False, **options: Any
) -> SpectrumModel:
    defaults = {"ppm_range": DEFAULT_RANGE_PPM, "baseline": DEFAULT_BASELINE_PER_PPM}
    if unsuppressed:
        # Taking out water a thousand times the metabolites always leaves some bend.
        defaults["baseline"] = (2.0, DEFAULT_BASELINE_PER_PPM[1])
    defaults |= _SINGLETS if settings.model == "singlets" else {}
    if settings.phantom:
        options |= {"macromolecules": False, "priors": False}
    return SpectrumModel(
        basis,
        ppm_range=settings.ppm_range or defaults["ppm_range"],
        baseline=settings.baseline or defaults["baseline"],
        leave_out=settings.leave_out,
        **options,
    )


def difference_model(
    settings: Settings, protocol: Protocol, axis: Axis, length: int, water_ppm: float, log: Log
) -> SpectrumModel:
    """Macromolecules at 3.0 ppm are edited along with GABA and fitted as part of it: GABA+."""
    basis = simulate_basis(
        "megapress",
        mhz=axis.mhz,
        dwell=axis.dwell,
        length=length,
        te=_echo_time(protocol, log),
        edit="difference",
        metabolites=_EDITED,
    )
    coedited = macromolecule_lines("MM09", axis.mhz, axis.dwell, length)
    basis = replace(basis, names=(*basis.names, "MM09"), fids=np.vstack([basis.fids, coedited]))
    return SpectrumModel(
        basis,
        ppm_range=(0.5, 4.1),
        baseline=(0.5, 1.2),
        priors=True,
        water_ppm=water_ppm,
        max_shift_ppm=0.1,
    )


def bases_for(
    settings: Settings, protocol: Protocol, axis: Axis, length: int, log: Log
) -> list[Basis]:
    """FID scans come with their acquisition delay or with it predicted away; the data must tell."""
    basis = basis_for(settings, protocol, axis, length, log)
    if not basis.delay or settings.basis is not None:
        return [basis]
    undelayed = replace(protocol, timing=replace(protocol.timing, te=0.0))
    return [basis, basis_for(settings, undelayed, axis, length, log)]


def quantifier_for(
    settings: Settings, timing: Timing, water_timing: Timing, mhz: float, fractions: Any
) -> Quantifier:
    referencing = Referencing(
        mhz, fractions=fractions, phantom=settings.phantom, constants=settings.constants
    )
    own = replace(timing, ti=None) if settings.invert_water_only else timing
    return Quantifier(referencing, own, water_timing)
