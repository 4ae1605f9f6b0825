"""What is decided once for a whole grid, from a sample of its voxels."""

from dataclasses import replace
from typing import Any

import numpy as np

from nwsmrs import _core
from nwsmrs._arrays import WATER_PPM, Complexes, times
from nwsmrs._basis import Basis
from nwsmrs._errors import InputError, Log
from nwsmrs._scan import Scan
from nwsmrs._sidebands import Removal
from nwsmrs.basis.simulated import macromolecule_lines
from nwsmrs.basis.spins import canonical
from nwsmrs.fitting.model import SpectrumModel
from nwsmrs.imaging.job import SUMMARY, Job
from nwsmrs.preprocess.combine import MAX_DRIFT_PPM, axis_of
from nwsmrs.preprocess.kind import Axis, is_unsuppressed
from nwsmrs.preprocess.separate import describe_separation
from nwsmrs.workflows.models import bases_for, model_for
from nwsmrs.workflows.removal import removal_for, ringing_nuisance
from nwsmrs.workflows.settings import Protocol, Settings

_UNDER_LIPID = ("Ala", "Lac", "Ace", "MM09", "MM12", "MM14", "MM17", "Lip09", "Lip13a", "Lip13b")


def combined(sample: Complexes, scan: Scan) -> Complexes:
    fids = _core.combine_voxels(sample, scan.dwell, MAX_DRIFT_PPM * scan.mhz)
    return fids[np.isfinite(fids).all(axis=1)]


def looks_unsuppressed(sample: Complexes, scan: Scan) -> bool:
    """A third of the voxels suffices, since lipid hides the water's dominance in others."""
    fids = combined(sample[:: len(sample) // 16 + 1], scan)
    votes = [
        is_unsuppressed(fid, axis_of(scan), scan.header.get("WaterSuppressed")) for fid in fids
    ]
    return sum(votes) > len(votes) / 3


def _outer_lipid(axis: Axis, length: int) -> list[Complexes]:
    """Scalp fat reaches a voxel in any phase and sign, unlike the voxel's own."""
    shares = {"Lip13a": 1, "Lip09": 0.1, "Lip20": 0.15}
    fat = sum(
        share * macromolecule_lines(name, axis.mhz, axis.dwell, length).sum(0)
        for name, share in shares.items()
    )
    slope = times(length, axis.dwell) * axis.mhz
    return [np.asarray(fat * turn * factor) for turn in (1, 1j) for factor in (1, slope)]


def _beside_lipid(
    model: SpectrumModel, basis: Basis, settings: Settings, **options: Any
) -> SpectrumModel | None:
    gone = [name for name in model.names if name in _UNDER_LIPID]
    if model.ppm_range[1] < 2.5 or len(gone) == len(model.names):
        return None
    own = replace(
        settings,
        ppm_range=(max(1.8, model.ppm_range[0]), model.ppm_range[1]),
        baseline=4.0,
        leave_out=[*map(canonical, settings.leave_out), *gone],
    )
    return model_for(basis, own, **options)


def job_for(
    scan: Scan,
    sample: Complexes,
    water: Complexes | None,
    unsuppressed: bool,
    protocol: Protocol,
    settings: Settings,
    remove_lipid: bool,
    log: Log,
) -> tuple[Job, Basis]:
    axis, removal = axis_of(scan), Removal(method="modulus")
    if unsuppressed:
        removal = removal_for(settings, axis, combined(sample, scan), log)
        describe_separation(axis, removal, log)
    else:
        log.step("Nuisance peak removal", "residual water, by HSVD")
    has_water = unsuppressed or water is not None
    few = slice(None, None, len(sample) // 24 + 1)
    trials, nuisance = [], ringing_nuisance(removal, axis, sample.shape[-1])
    if remove_lipid:
        nuisance += _outer_lipid(axis, sample.shape[-1])
    for basis in bases_for(settings, protocol, axis.centred(), sample.shape[-1], log):
        job = Job(
            axis,
            removal,
            unsuppressed,
            model_for(basis, settings, unsuppressed=unsuppressed, nuisance=nuisance),
            None,
        )
        found = job.run(
            sample[few], None if water is None else water[few], np.zeros(len(sample[few]), bool), 1
        )
        if (found["status"] == 0).any():
            medians = np.median(found["summary"][found["status"] == 0], axis=0)
            trials.append((dict(zip(SUMMARY, medians, strict=True)), basis))
    if not trials:
        raise InputError("no voxel within the mask could be fitted; check the mask and the water")
    typical, basis = min(trials, key=lambda trial: trial[0]["noise"])

    # One stiffness keeps neighbouring voxels comparable, and the water has told where lines are.
    settings = replace(settings, baseline=settings.baseline or round(typical["baseline"], 2))
    options: dict[str, Any] = (
        {"water_ppm": WATER_PPM - round(typical["shift"] / axis.mhz, 3), "max_shift_ppm": 0.04}
        if unsuppressed
        else {"max_shift_ppm": 0.15 if has_water else 0.35}
    )
    options["nuisance"] = nuisance
    model = model_for(basis, settings, **options)
    beside_lipid = _beside_lipid(model, basis, settings, **options) if remove_lipid else None
    return Job(axis, removal, unsuppressed, model, beside_lipid), basis
