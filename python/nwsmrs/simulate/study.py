"""A small BIDS data set: two groups, each person scanned twice, with a head to segment."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from nwsmrs.core.arrays import Reals
from nwsmrs.io import bids, nifti
from nwsmrs.io.output import write_json
from nwsmrs.pipeline.quantify import Referencing, Timing
from nwsmrs.simulate._voxel import BRAIN_MM, svs_scan

# What each group has of the healthy brain's concentrations.
GROUPS = {"control": {}, "patient": {"NAA": 0.8, "mI": 1.25}}
_PEOPLE_PER_GROUP, _SESSIONS = 4, ("1", "2")
_BETWEEN_PEOPLE = 0.04
_MHZ, _TIMING, _VOXEL_MM = 123.2, Timing(0.03, 3.0), 20
_HEAD_AFFINE = np.array([[3.0, 0, 0, -72], [0, 3, 0, -90], [0, 0, 3, -60], [0, 0, 0, 1]])
_HEAD_SHAPE, _HALF_AXES_MM = (49, 61, 41), (66, 84, 54)
_T1W_BRIGHTNESS = (0.6, 1.0, 0.15)


def _tissues(mm: Reals) -> Reals:
    """Of an egg of white matter under a folded cortex, at places along the last axis."""
    depth = 1 - np.linalg.norm(mm / _HALF_AXES_MM, axis=-1)
    folded = depth + 0.08 * np.sin(mm[..., 0] / 4) * np.sin(mm[..., 1] / 5)
    inside, brain, white = (
        np.clip(0.5 + (own - level) / 0.06, 0, 1)
        for own, level in ((depth, 0), (folded, 0.1), (folded, 0.36))
    )
    return inside * np.array([brain - white, white, 1 - brain])


def _write_head(root: Path, visit: Path, stem: str) -> None:
    indices = np.moveaxis(np.indices(_HEAD_SHAPE), 0, -1)
    maps = _tissues(indices @ _HEAD_AFFINE[:3, :3] + _HEAD_AFFINE[:3, 3]).astype("f4")
    images = {root / visit / f"anat/{stem}_T1w.nii.gz": np.tensordot(_T1W_BRIGHTNESS, maps, 1)}
    for label, own in zip(("GM", "WM", "CSF"), maps, strict=True):
        images[
            root / "derivatives/tissue" / visit / f"anat/{stem}_label-{label}_probseg.nii.gz"
        ] = own
    for path, values in images.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        nifti.write_map(values.astype("f4"), _HEAD_AFFINE, path)


def _write_scan(path: Path, mm: dict[str, float], random: np.random.Generator) -> None:
    affine = np.diag([_VOXEL_MM] * 3 + [1.0])
    affine[:3, 3] = np.array([0, -30, 35]) + random.normal(0, 1.5, 3)
    within = (np.moveaxis(np.indices((20,) * 3), 0, -1) - 9.5) * _VOXEL_MM / 20
    fractions = _tissues(within + affine[:3, 3]).mean(axis=(1, 2, 3))
    fractions /= fractions.sum()
    own, usual = (Referencing(_MHZ, fractions=f) for f in (tuple(fractions), None))
    brain = 1 - fractions[2]
    scan = svs_scan(
        mm={name: value * brain for name, value in mm.items()},
        macromolecules=brain,
        water=own.visible_water_mm(_TIMING) / usual.visible_water_mm(_TIMING),
        length=1024,
        linewidth=random.uniform(4, 6),
        noise=1.2,
        offset=random.normal(0, 2),
        transients=8,
        seed=int(random.integers(1 << 31)),
    ).scan
    path.parent.mkdir(parents=True)
    nifti.write(replace(scan, fid=scan.fid.astype("c8"), affine=affine), path)


def write_data_set(root: Path) -> None:
    random, people = np.random.default_rng(0), ["participant_id\tgroup\tage"]
    for number, group in enumerate(list(GROUPS) * _PEOPLE_PER_GROUP, 1):
        subject = f"sub-{number:02}"
        people.append(f"{subject}\t{group}\t{random.integers(25, 70)}")
        mm = {
            name: value * GROUPS[group].get(name, 1) * random.normal(1, _BETWEEN_PEOPLE)
            for name, value in BRAIN_MM.items()
        }
        for session in _SESSIONS:
            visit, stem = Path(subject, f"ses-{session}"), f"{subject}_ses-{session}"
            _write_scan(root / visit / f"mrs/{stem}_svs.nii.gz", mm, random)
            _write_head(root, visit, stem)
    (root / "participants.tsv").write_text("\n".join(people) + "\n", "utf-8", newline="\n")
    description = {"Name": "Simulated by nwsmrs", "BIDSVersion": bids.VERSION}
    write_json(root / "dataset_description.json", description)
    sidecar = {
        **{"ResonantNucleus": ["1H"], "SpectrometerFrequency": [_MHZ], "SpectralWidth": 2000},
        **{"EchoTime": _TIMING.te, "RepetitionTime": _TIMING.tr, "WaterSuppression": False},
        **{"PulseSequenceType": "PRESS", "Manufacturer": "none (simulated)", "BodyPart": "BRAIN"},
    }
    write_json(root / "svs.json", sidecar)
