"""What a grid's report says of its regions, its tissues and its denoising."""

from typing import Any

from nwsmrs.core.names import HEADLINE
from nwsmrs.core.records import MrsiRecord

_SHAPES = {"sinc": "the point-spread function of the sampled k-space"}
_SHAPES["hamming"] = _SHAPES["sinc"] + " under a Hamming filter"


def table(result: MrsiRecord, rows: list[dict[str, Any]], key: str) -> dict[str, Any] | None:
    """The main signals by region or tissue, in mM or else over creatine."""
    if not rows:
        return None
    has_water = "water" in result.estimates
    quantity = "mm" if has_water else "per_tcr" if "tCr" in result.estimates else "amplitude"
    names = [name for name in HEADLINE if name in result.estimates] or list(result.estimates)[:5]
    names = [name for name in names if (name, quantity) != ("tCr", "per_tcr")]
    lines: dict[Any, dict[str, Any]] = {}
    for row in rows:
        if row["voxels"]:
            line = lines.setdefault(row[key], {"voxels": row["voxels"]})
            line[row["name"]] = row[quantity], row.get(f"{quantity}_sd", float("nan"))
    unit = {"mm": " (mM)", "per_tcr": " / tCr", "amplitude": " (a.u.)"}[quantity]
    return {"key": key, "names": names, "unit": unit, "lines": lines}


def sentences(result: MrsiRecord) -> str:
    """For the methods paragraph."""
    decided = {key: own["value"] for key, own in result.quality["decisions"].items()}
    said = []
    if result.regions or "tissue_maps" in decided:
        shape = _SHAPES.get(decided.get("point_spread", ""), "each voxel's nominal box")
        said.append(f"Images on other grids were averaged over {shape}.")
    if result.regions:
        said.append(
            "Each reliable voxel was given to the region with the largest share of it, and regions "
            "were averaged with inverse-variance weights."
        )
    if result.tissues:
        said.append(
            "Values of grey and white matter were found by weighted linear regression on the "
            "tissue fractions."
        )
    if "denoising_rank" in decided:
        said.append(
            "The maps were denoised after the fit: each voxel's departure from its neighbours' "
            f"amplitudes was reduced to rank {decided['denoising_rank']}, except where it stood out, "
            "and the uncertainties were lowered by the noise so removed."
        )
    return "".join(f" {sentence}" for sentence in said)
