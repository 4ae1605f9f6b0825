"""One diffusion-weighted scan, from raw transients to ADCs (Döring et al. 2018)."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from nwsmrs.analyses.results import DiffusionResult
from nwsmrs.core.arrays import Booleans, Complexes, PathLike
from nwsmrs.core.axes import Arranged, in_file_order
from nwsmrs.core.errors import InputError, naming
from nwsmrs.core.log import Log
from nwsmrs.core.options import DiffusionOptions, files_named, settled, takes
from nwsmrs.core.records import Internal
from nwsmrs.core.scan import Scan
from nwsmrs.core.waters import parted
from nwsmrs.io.scans import load_pair
from nwsmrs.kernels.lines import Sampling
from nwsmrs.pipeline import judge, record, run
from nwsmrs.pipeline.anatomy import anatomy_view
from nwsmrs.pipeline.decay import outputs
from nwsmrs.pipeline.decay.adcs import at_zero_b, fit_decays
from nwsmrs.pipeline.decay.bvalues import Weighting, weighting_by
from nwsmrs.pipeline.decay.checks import check_adcs, check_decay, check_model, check_peaks
from nwsmrs.pipeline.decay.models import Model, model_of
from nwsmrs.pipeline.decay.published import published_design
from nwsmrs.pipeline.decay.series import fit_series
from nwsmrs.pipeline.decay.simultaneous import joint_design
from nwsmrs.pipeline.decay.transients import average_conditions, water_per_condition
from nwsmrs.pipeline.decay.water import weighting_of_water
from nwsmrs.pipeline.decide.protocol import timing_of
from nwsmrs.pipeline.decide.suppression import TALL_WATER, with_second_look
from nwsmrs.pipeline.decide.transients import Raw, check_samples, combine_coils, decide_combining
from nwsmrs.pipeline.decide.trials import Trial, decide_recipe
from nwsmrs.pipeline.decide.unused import unused
from nwsmrs.pipeline.design import canonical_names
from nwsmrs.pipeline.recipe import Water
from nwsmrs.pipeline.tissue import fractions_in, read_tissue
from nwsmrs.pipeline.views import fit_curves

_DECIDING_CONDITIONS = 3  # the lowest; unstable water may hide a cycle in one of them
_MOST_DRAWN = 12
_NOT_IN_THE_PAPER = ("Ace", "Ala", "Asc")  # the simulated basis without them is its 19
_WATER_LEADS_BY_MM2_PER_S = 6e-4  # its ADC in the brain, less the metabolites'
_OF_THE_MISFIT = ("misfit", "unexplained_percent", "unproven_percent")
_OF_THE_SAMPLES = ("clipped_samples", "spikes", "apodised")


def _read(scan: Scan, weigh: Callable[[Complexes], Weighting]) -> tuple[Raw, Weighting]:
    """All transients as one condition, which shares their coils' weights."""
    with naming(scan.name):
        fids = in_file_order(scan).fids
        raw = check_samples(Raw(scan, fids.reshape(1, -1, *fids.shape[2:])))
        weighting = weigh(raw.fids[0])
    return raw, weighting.where(raw.fids[0].any(axis=(1, 2)))


def _read_waters(
    water: Scan | None, scan: Weighting, settings: DiffusionOptions, log: Log
) -> list[tuple[Raw, Weighting]]:
    """The water scan for concentrations, then any for eddy currents."""
    return [
        _read(own, partial(weighting_of_water, own, scan=scan, settings=settings, log=own_log))
        for own, own_log in zip(
            filter(None, parted(water) if water else ()), (log, Log()), strict=False
        )
    ]


def _lowest(scan: Scan, fids: Complexes, weighting: Weighting, conditions: list[int]) -> Raw:
    groups = [fids[weighting.condition == c] for c in conditions]
    padded = [np.pad(own, ((0, max(map(len, groups)) - len(own)), (0, 0))) for own in groups]
    return Raw(scan, np.array(padded)[:, :, None], one_voxel=False)


def _clearest_water(scan: Scan, fids: Complexes, weighting: Weighting, copies: int) -> Raw:
    """That of the lowest b, unless a spurious echo there passes for tall metabolites."""
    axis = Sampling(scan.length, fids.shape[1], scan.dwell, scan.mhz, scan.water_hz)
    is_tall = (
        axis.water_over_singlets(fids[weighting.condition == c][0]) > TALL_WATER
        for c in range(min(len(weighting.b), _DECIDING_CONDITIONS))
    )
    first = next((c for c, tall in enumerate(is_tall) if tall), 0)
    return _lowest(scan, fids, weighting, [first] * copies)


def _tell_unused(settings: DiffusionOptions, has_water: bool, log: Log) -> None:
    if settings["motion"] not in ("auto", "quantile") or not has_water:
        unused(settings, ["quantile"], "no transient was rescaled", log)
    if settings["gradients"] is None:
        names = "per_axis", "pulse_duration", "diffusion_time"
        unused(settings, names, "they go with --gradients", log)
    if not has_water:
        unused(settings, ["water_max_b"], "there is no water", log)


def _for_the_fit(
    scan: Scan, water: Water, settings: DiffusionOptions, log: Log
) -> DiffusionOptions:
    """With what follows from a cycle and from the preset."""
    own, has_inversion = settings.copy(), bool(timing_of(scan, settings, Log()).ti)
    if water != Water.CYCLE or not has_inversion:
        unused(settings, ["invert_all"], "it is for a cycled scan with an inversion time", log)
    elif not (settings["invert_all"] or settings["invert_water_only"]):
        # Such a scan inverts its water to null the CSF. Taken for all, creatine would double.
        own["invert_water_only"] = True
        log.decide("invert_water_only", True, "a cycled diffusion scan with an inversion time")
        if not settings["preset"]:
            log.flag(
                "inversion_assumed",
                "The inversion was taken to reach only the water, as in Döring et al. 2018. If it "
                "reached the metabolites too, their concentrations are higher, but not their ADCs. "
                "Say which with --invert-water-only or --invert-all.",
            )
    if settings["preset"] and settings["basis"] is None and settings["model"] == "basis":
        extra = set(_NOT_IN_THE_PAPER) - canonical_names(settings["add"])
        own["leave_out"] = sorted(canonical_names(settings["leave_out"]) | extra)
    return own


def _process(
    scan: Scan, water: Scan | None, model: Model, settings: DiffusionOptions
) -> DiffusionResult:
    log, threads = Log(), settings["threads"]
    raw, weighting = _read(scan, lambda _: weighting_by(scan, settings, log))
    waters = _read_waters(water, weighting, settings, log)
    reference, of_water = waters[0] if waters else (None, weighting)
    if reference:
        reference = replace(reference, fids=np.concatenate([own.fids for own, _ in waters], 1))
    b, needed = weighting.b, model.parameter_count
    if len(np.unique(b)) < needed:
        raise InputError(f"a {model.name} decay needs {needed} distinct b-values")
    tissue = read_tissue(scan, settings)
    batch = combine_coils(raw, reference, threads, log)[1]
    fids, lowest = batch.fids[0], list(range(min(len(b), _DECIDING_CONDITIONS)))
    wet, eddy = np.split(batch.water[0], [len(of_water.condition)])
    strongest = reference and _clearest_water(reference.scan, wet, of_water, len(lowest))

    def water_b(has_own_water: Booleans) -> float:
        """Of the water that the lowest b-value's concentrations refer to."""
        return b[0] if has_own_water[0] else of_water.b[0]

    def decide(level: float, log: Log) -> tuple[Trial, run.Averaged, list[dict[str, Any]], Any]:
        own = _lowest(scan, fids, weighting, lowest)
        combining = decide_combining(own, strongest, settings, log, level)[0]
        if combining.water == Water.AMONG_TRANSIENTS:
            combining = replace(combining, water=Water.NONE)
        averaged, rows = average_conditions(fids, weighting, combining, settings, log)
        for name in _OF_THE_SAMPLES:
            averaged.figures[name] = batch.figures[name][0]
        has_own_water = np.ones(len(b), bool)
        if combining.water == Water.SCAN:
            axis = combining.of_water
            means, has_own_water = water_per_condition(
                wet, of_water, weighting, axis, settings, log
            )
            averaged = replace(averaged, water=means)
            if len(eddy):
                phases, is_own = water_per_condition(
                    eddy, waters[1][1], weighting, axis, settings, Log()
                )
                # The eddy currents of the diffusion gradients outweigh all others.
                phases[has_own_water & ~is_own] = np.nan
                averaged = replace(averaged, eddy=phases)
        trial = decide_recipe(
            scan,
            water,
            combining,
            averaged[:1],
            _for_the_fit(scan, combining.water, settings, log),
            log,
            fractions=fractions_in(tissue, 0, log, has_water=bool(combining.water)),
            water_fades=True,
            is_twin=has_own_water[0],
        )
        # The checks take the concentrations as they would be at b = 0.
        for name in ("level", "largest_mm"):
            trial.fitted.figures[name] /= np.exp(water_b(has_own_water) * _WATER_LEADS_BY_MM2_PER_S)
        return trial, averaged, rows, has_own_water

    trial, averaged, rows, has_own_water = with_second_look(
        decide, lambda found: found[0].fitted.figures, log
    )
    combining = trial.recipe.combining
    if settings["preset"] and combining.water != Water.CYCLE:
        raise InputError(
            f"--preset {settings['preset']} is for metabolite-cycled scans. If this is one, give --cycled"
        )
    settings = _for_the_fit(scan, combining.water, settings, Log())
    _tell_unused(settings, bool(combining.water), log)
    figures, names = trial.fitted.figures, trial.recipe.fitting.row_names
    of_series, design = Log(), record.design_used(trial, figures)
    series = fit_series(trial, weighting, averaged, has_own_water, threads, of_series)
    if series.has_echo[0]:
        # The echo has its own flag; how well the model fits shows in the next step.
        for name in (*_OF_THE_MISFIT, *run.SIGMAS.values()):
            figures[name] = series.fitted.figures[name][series.has_echo.argmin()]
    judge.judge(figures, scan.mhz, log)
    record.log_steps(trial, figures, log)
    log.extend(of_series)
    joint = published_design(trial, design, settings) if settings["preset"] else None
    if joint is None and settings["fit"] == "simultaneous":
        joint = joint_design(trial, design, settings)
    decays = fit_decays(series, weighting, model, joint, settings, log)
    check_decay(series, decays, weighting, scan.mhz, log)
    check_model(decays, weighting, log)
    peak_adcs = check_peaks(series, decays, weighting, design.setup, log)
    check_adcs(decays.adc, log, phantom=settings["phantom"])
    first = series.fitted if series.has_echo[0] else trial.fitted
    at_lowest_b = trial.quantifier.estimates(names, first.rows[:1])
    estimates = at_zero_b(at_lowest_b, decays.adc, b[0], water_b(has_own_water))

    log.step("Frequency and phase correction", "all steps phased and aligned by their fits")

    drawn = np.unique(np.linspace(0, len(b) - 1, _MOST_DRAWN).round().astype(int))
    labels = [
        f"b = {own:.0f}" + f", direction {d + 1}" * bool(d >= 0 and decays.directions)
        for own, d in zip(b, weighting.direction, strict=True)
    ]
    views = {
        "curves": outputs.curves(decays, weighting),
        "spectra": [(labels[c], fit_curves(design, (), series.fitted[c])) for c in drawn],
        "anatomy": anatomy_view(scan, settings, tissue, log),
    }
    if not combining.water.suppressed and settings["motion"] in ("auto", "quantile"):
        plain: run.Averaged = average_conditions(
            fids, weighting, combining, settings | {"motion": "phase"}, Log()
        )[0]
        other = fit_series(trial, weighting, plain, has_own_water, threads, Log())
        views["uncompensated"] = outputs.as_if(other, series, decays)
    listed = {"Bval": {"Value": b.tolist(), "Description": "b-value in s/mm^2"}}
    like = Arranged(raw.fids, (), None, "DIM_USER_0", listed)
    has_waters = combining.water and np.isfinite(series.parts.water).all() and has_own_water.all()
    source = record.for_outputs(scan, settings, log)
    details = {
        "b_values": b,
        "decay_model": model.words,
        "water_max_b": decays.water_max_b,
        "plain_peak_adcs": peak_adcs,
    }
    return DiffusionResult(
        **record.common_fields("diffusion", scan, trial, figures, settings, log, **details),
        estimates=estimates,
        metabolites=record.output_scan(
            source, outputs.aligned_spectra(trial, series), like, log, suppressed=True
        ),
        water=record.output_scan(source, series.parts.water, like, log, suppressed=False)
        if has_waters
        else None,
        fit=fit_curves(design, names, trial.fitted[0]),
        series=outputs.table(trial, series, weighting, decays, estimates.get("water")),
        adc=decays.adc,
        directions={
            tuple(map(float, weighting.vectors[d])): own for d, own in decays.directions.items()
        },
        b=b,
        transients=rows,
        internal=Internal(
            (*(own.name for own in (scan, water) if own), *files_named(settings)), views
        ),
    )


@takes(DiffusionOptions)
def diffusion(
    scan: PathLike | Scan,
    *,
    water: PathLike | Scan | None = None,
    **options: Unpack[DiffusionOptions],
) -> DiffusionResult:
    """Processes a diffusion-weighted scan. `water` is the water scan of a suppressed one."""
    settings = settled(DiffusionOptions, options)
    model = model_of(settings["decay"])
    loaded, reference = load_pair(scan, water, settings)
    with naming(loaded.name):
        return _process(loaded, reference, model, settings)
