"""The fit of spectrum and decay together (Döring et al. 2018, Eq. 11)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from nwsmrs import _core
from nwsmrs.basis.broad import line
from nwsmrs.core.arrays import Integers, Reals
from nwsmrs.core.basis import MAX_SIGNALS
from nwsmrs.core.errors import InputError, Status
from nwsmrs.core.names import SINGLETS, SUMS, is_macromolecule
from nwsmrs.core.options import Options
from nwsmrs.core.records import Adc
from nwsmrs.kernels.fields import packed
from nwsmrs.pipeline.decay.series import Series
from nwsmrs.pipeline.decide.fitting import design_for
from nwsmrs.pipeline.decide.trials import Trial
from nwsmrs.pipeline.design import HIDDEN, Design, canonical_names
from nwsmrs.pipeline.knowledge import WING
from nwsmrs.pipeline.recipe import FitSetup

MACROMOLECULES = "MM"
_GAUSSIAN, _SPACING_PPM, _WIDTH_PPM = f"{MACROMOLECULES} at", 0.075, 0.15
_ROUGHNESS = 2  # the Gaussians' second differences over their mean; noise would make sharp lines
_BASELINE_PER_PPM = 2.0  # with less, what the water leaves at low b passes for slower diffusion
# Times the tightest prior of a single spectrum. What a wrong width leaves of a singlet goes to the
# Gaussians, and does not decay.
_LOOSER_WIDTHS = 6
# Above this the measured macromolecules serve. Their lines are then so short-lived that the fit can
# pass over their first 10 ms, which is this many degrees of freedom per hertz.
_HIGH_FIELD_MHZ, _HIGH_FIELD_PER_HZ = 210, 0.022
# Each spectrum has its own phase, shift, three terms of shape, and a tail's decay that stays zero.
_OWN_COUNT, _SHAPE = _core.SHARED_PARAMETERS, slice(2, 5)
_SHAPE_FIGURES = ("lorentz_hz", "gauss2_hz2", "skew_hz2")
# How far the steps' shapes may differ, as widths: at first, and at least. The last two count squared.
# Dephasing starts as a Gaussian does, and on real lines a free Lorentzian trades with the ADCs. It
# is freed only in a second fit, of lines that have broadened.
_OPEN_PPM, _ALIKE_PPM = np.array([0.001, 0.1, 0.1]), np.array([0.001, 0.008, 0.012])
_GAUSSIAN_LEFT = 0.5  # with under this share of the broadening left in it, that is Lorentzian
# Weak signals that lie under a singlet would trade their ADCs against its own. They are tied to it
# as its parts are, within this share of the typical ADC.
_BENEATH, _TIE = {"tCr": ("GABA",), "tCho": ("PE", "Etn")}, 0.25
# An uncertainty over these shares of the typical ADC is mostly the prior's, or the tie's.
_UNDECIDED, _UNDECIDED_BENEATH = 1.2, 0.7 * _TIE
_SURE_SIGMAS = 2  # by which shapes must differ before they may
_STEP_SHARE = 0.5  # by which one step's signal may leave its decay: it only steadies weak ones
_PART_SHARE = 0.05  # the same for the parts of a singlet, which no single spectrum tells apart


@dataclass(frozen=True)
class Broadening:
    """What the highest b adds to the lines of the lowest, beyond their lineshapes."""

    hz: float
    """As the width of a Gaussian."""
    is_lorentzian: bool
    otherwise: float
    """The share by which the singlets' ADCs would differ with the other shape."""


@dataclass(frozen=True)
class JointFit:
    adc: dict[str, Adc]
    """The mean over the directions."""
    directions: list[dict[str, Adc]]
    amplitudes: dict[str, tuple[Reals, Reals]]
    """Of each step, and their SDs, if the signal may leave its decay while all else is shared."""
    broadening: Broadening | None


@dataclass(frozen=True)
class _Solution:
    shared: Reals
    covariance: Reals
    values: Reals
    """This and the next two are by step; see `describe` in `cpp/src/fit/series.h`."""
    gradients: Reals
    curvatures: Reals
    shapes: Reals
    """The means and the SDs of their priors."""


def joint_design(trial: Trial, single: Design, settings: Options) -> Design:
    """Macromolecules hardly decay, so any error in their shape leaks into the ADCs. A series can
    afford to find that shape itself, as Gaussians that share one ADC.

    Those also take up what the basis misses of real singlets. At a high field that is the larger
    error, so there the model stays that of a single spectrum.
    """
    basis, setup = trial.choices.basis, single.setup
    names, fids = list(basis.names), list(basis.fids[:, : setup.length])
    has_table = any(is_macromolecule(name) and name not in names for name in single.names)
    if setup.mhz > _HIGH_FIELD_MHZ and has_table and settings["model"] == "basis":
        per_ppm = settings["baseline"] or _HIGH_FIELD_PER_HZ * setup.mhz
        soft = replace(setup, stiffest_per_ppm=per_ppm, softest_per_ppm=per_ppm)
        return replace(single, setup=soft)
    needs_them = has_table or settings["model"] == "singlets"
    if needs_them and not settings["phantom"] and "Mac" not in names:
        for ppm in np.arange(0.675, 4.2, _SPACING_PPM)[: MAX_SIGNALS - len(names)]:
            names.append(f"{_GAUSSIAN} {ppm:.3f}")
            fids.append(line(ppm, _WIDTH_PPM, setup.mhz, setup.dwell_s, setup.length))
    design = design_for(
        replace(basis, names=tuple(names), fids=np.array(fids)),
        settings | {"ppm_range": single.ppm_range},
        lag=trial.choices.lag,
        baseline=_BASELINE_PER_PPM,
        macromolecules=False,
        leave_out=canonical_names(settings["leave_out"]) & set(names),
    )
    return replace(design, setup=_with_series_priors(design))


def _with_series_priors(design: Design) -> FitSetup:
    setup, groups = design.setup, design.setup.groups
    sds = np.maximum(groups.width_sd_hz, _LOOSER_WIDTHS * min(groups.width_sd_hz))
    is_gaussian = [name.startswith(_GAUSSIAN) for name in design.owners]
    gaussians = np.eye(len(design.owners))[is_gaussian]
    bends = np.diff(gaussians, 2, axis=0)
    return replace(
        setup,
        groups=replace(groups, width_sd_hz=sds.tolist()),
        prior_rows=[*setup.prior_rows, *bends],
        prior_scales=[*setup.prior_scales, *(_ROUGHNESS * gaussians.mean(axis=0) for _ in bends)],
    )


def typical_adc(series: Series) -> float:
    columns = {n: (series.column(n), series.column(n, "amplitude_sd")) for n in series.names}
    sharp = [name for name in columns if not is_macromolecule(name)]
    clarity = {name: np.nansum(np.divide(*columns[name]) ** 2) for name in sharp}
    size, sd = columns[max(clarity, key=clarity.__getitem__, default=series.names[0])]
    size = np.maximum(size, sd)
    return float(max(-np.polyfit(series.b, np.log(size), 1, w=size / sd)[0], 0.05 / series.b.max()))


def _priors(decays: list[str], adc_of: Integers, typical: float) -> list[dict[str, float]]:
    """Wide enough to leave a measurable ADC alone; they hold those of absent signals in place.

    `adc_of` says which ADC each decay has in each direction.
    """
    ties = []
    for name, own in zip(decays, adc_of.T, strict=True):
        first, *others = own = np.unique(own)
        mean, sd = typical * (name != MACROMOLECULES), 2 * typical * np.sqrt(len(own))
        ties += [(i, -1, mean, sd) for i in own] + [(first, i, 0, 2 * typical) for i in others]
    for total in SINGLETS:
        if set(SUMS[total]) & set(decays):
            tied = [
                decays.index(n) for n in (*SUMS[total], *_BENEATH.get(total, ())) if n in decays
            ]
            ties += [(own[0], i, 0, _TIE * typical) for own in adc_of[:, tied] for i in own[1:]]
    return [dict(zip(("first", "second", "mean", "sd"), tie, strict=True)) for tie in ties]


def _shape_priors(found: _Solution, signals: int, wide: Reals, least: Reals) -> Reals:
    """The steps' mean shape, and how much they differ beyond their noise, from a `wide` fit.

    A free width costs an ADC much of its precision, and a fixed one takes broadening for
    diffusion, so the data decide.
    """
    own = np.arange(signals, signals + _SHAPE.stop)
    curvatures = found.curvatures[:, own[:, None], own] + np.diag([0, 0, *wide**-2])
    variances = np.diagonal(np.linalg.pinv(curvatures, hermitian=True), axis1=1, axis2=2)[:, _SHAPE]
    values, chance = found.values[:, own[_SHAPE]], 1 + _SURE_SIGMAS * np.sqrt(2 / len(variances))
    beyond = values.var(axis=0, ddof=1) - chance * variances.mean(axis=0)
    means = np.average(values, axis=0, weights=1 / variances)
    # The mean Lorentzian width is a shared parameter.
    return np.array([[0, *means[1:]], np.sqrt((wide > least) * beyond.clip(0) + least**2)])


def _step_amplitudes(
    found: _Solution, design: Design, members: Mapping[str, Integers]
) -> dict[str, tuple[Reals, Reals]]:
    """One Gauss-Newton step from the joint result, in which each spectrum's metabolites are free."""
    signals, free = len(design.owners), np.ones(found.values.shape[1], bool)
    decaying = signals - design.setup.signed_signals
    free[members.get(MACROMOLECULES, [])] = free[signals + _SHAPE.stop :] = False
    shape, shapes = signals + np.arange(_SHAPE.stop)[_SHAPE], found.shapes
    rows = np.array([np.isin(np.arange(len(free)), own) for own in members.values()], float)
    sizes, sds = np.zeros((2, len(rows), len(found.values)))
    for k, values in enumerate(found.values):
        gradient, curvature = found.gradients[k].copy(), found.curvatures[k].copy()
        own = values[:decaying]
        spread = np.diag(_STEP_SHARE**2 * own**2 + 1 / (np.diag(curvature)[:decaying] + 1e-200))
        for parts in (members[name] for name in SINGLETS if name in members):
            spread[np.ix_(parts, parts)] += _STEP_SHARE**2 * np.outer(own[parts], own[parts])
            spread[parts, parts] -= (_STEP_SHARE**2 - _PART_SHARE**2) * own[parts] ** 2
        curvature[:decaying, :decaying] += np.linalg.inv(spread)
        curvature[shape, shape] += shapes[1] ** -2
        gradient[shape] -= (values[shape] - found.shared[shape] - shapes[0]) / shapes[1] ** 2
        unit = free / np.sqrt(np.diag(curvature) + 1e-200)
        units = np.outer(unit, unit)
        covariance = units * np.linalg.inv(curvature * units + np.diag(~free + 1e-12))
        sizes[:, k] = rows @ (values + covariance @ gradient)
        sds[:, k] = np.sqrt(abs((rows @ covariance * rows).sum(axis=1)))
    return {name: (sizes[i], sds[i]) for i, name in enumerate(members) if name != MACROMOLECULES}


def _adc(name: str, found: _Solution, own: Integers, places: Integers, typical: float) -> Adc:
    """Of the sum of the signals `own`, over the directions. `places` are those of their ADCs."""
    amplitude, adcs = found.shared[own], found.shared[places].mean(axis=0)
    total = amplitude.sum()
    if not total > 3 * np.sqrt(abs(found.covariance[np.ix_(own, own)].sum())):
        return Adc(name, amplitude=total)
    # A sum's ADC is the mean of its parts', weighted by their size.
    adc, gradient = amplitude @ adcs / total, np.zeros(len(found.shared))
    gradient[own] = (adcs - adc) / total
    for row in places:
        np.add.at(gradient, row, amplitude / total / len(places))
    sd = float(np.sqrt(abs(gradient @ found.covariance @ gradient)))
    is_tied = any(name in names for names in _BENEATH.values())
    most = _UNDECIDED_BENEATH / np.sqrt(len(places)) if is_tied else _UNDECIDED
    return Adc(name, adc, sd, total) if sd < most * typical else Adc(name, amplitude=total)


def _change(adcs: dict[str, Adc], others: dict[str, Adc], scale: float) -> float:
    """Of the singlets, as a share."""
    pairs = [(adcs[name].adc, others[name].adc) for name in SINGLETS if name in adcs]
    ours, theirs = np.reshape([pair for pair in pairs if np.isfinite(pair).all()], (-1, 2)).sum(0)
    return float((theirs - ours) / (ours if ours > 0 else scale))


def _widened(adcs: dict[str, Adc], others: dict[str, Adc], reach: float) -> dict[str, Adc]:
    """Two SDs cover the share `reach` of the way to the other fit."""
    apart = {name: reach * np.nan_to_num(own.adc - others[name].adc) for name, own in adcs.items()}
    return {n: replace(a, adc_sd=float(np.hypot(a.adc_sd, apart[n] / 2))) for n, a in adcs.items()}


def fit_simultaneously(
    design: Design, series: Series, direction: Integers, directions: int, *, one_broad_adc: bool
) -> JointFit:
    """Each step has the ADCs of its `direction`, which counts from 0.

    With `one_broad_adc` the macromolecules have the same in all. The fit of each spectrum on its
    own gives the start.
    """
    b, setup, typical = series.b, design.setup, typical_adc(series)
    decay_names = [
        MACROMOLECULES if is_macromolecule(n) else n for n in design.owners if WING not in n
    ]
    decays = list(dict.fromkeys(decay_names))
    decay_of = [decays.index(name) for name in decay_names]
    is_broad = np.equal(decays, MACROMOLECULES)
    turned = np.outer(np.arange(directions), ~(is_broad & one_broad_adc))
    keys, adc_of = np.unique(np.arange(len(decays)) + len(decays) * turned, return_inverse=True)
    adc_of, is_broad = adc_of.reshape(turned.shape), is_broad[keys % len(decays)]

    def solve(shapes: Reals, start: Reals, own: Reals) -> _Solution:
        shared, covariance, status, steps = _core.fit_series(
            packed(setup),
            series.fitted.data,
            series.lineshapes,
            series.parts.noise_shape,
            b.tolist(),
            adc_of[direction][:, decay_of].ravel().tolist(),
            (is_broad * -3 / b.max()).tolist(),
            _priors(decays, adc_of, typical),
            setup.stiffest_per_ppm,
            shapes[0].tolist(),
            shapes[1].tolist(),
            start.tolist(),
            own.ravel().tolist(),
        )
        if status:
            raise InputError(f"the simultaneous fit failed ({Status(status).describe()})")
        return _Solution(np.array(shared), covariance, *steps, shapes)

    known = {n: series.column(n)[0] * np.exp(b[0] * typical) for n in series.names}
    sizes = [0 if is_macromolecule(n) else np.nan_to_num(known.get(n, 0)) for n in design.owners]
    own, widths = np.zeros((len(b), _OWN_COUNT)), np.array(setup.groups.width_mean_hz)
    own[:, _SHAPE] = np.transpose([series.fitted.figures[name] for name in _SHAPE_FIGURES])
    common = np.median(own[:, _SHAPE.start]) * np.eye(_OWN_COUNT)[_SHAPE.start]
    start = np.concatenate([sizes, common, 0 * widths, widths, typical * ~is_broad])
    first_adc, shared = len(start) - len(keys), slice(len(sizes), len(sizes) + _OWN_COUNT)
    wide, least = (np.array([_OPEN_PPM, _ALIKE_PPM]) * setup.mhz) ** [1, 2, 2]

    def again(shapes: Reals, last: _Solution) -> _Solution:
        return solve(shapes, last.shared, last.values[:, shared] - last.shared[shared])

    def narrowed(last: _Solution) -> _Solution:
        return again(_shape_priors(last, len(sizes), last.shapes[1], least), last)

    def gauss2_hz2(found: _Solution) -> Reals:
        """What the highest b adds, and that of the lowest."""
        return np.polyfit((b - b.min()) / np.ptp(b), found.values[:, shared][:, _SHAPE][:, 1], 1)

    parts = {name: [name] for name in decays if name != HIDDEN}
    parts |= {total: list(own) for total, own in SUMS.items() if set(own) & set(decays)}
    members = {name: np.flatnonzero(np.isin(decay_names, own)) for name, own in parts.items()}
    lacking = {name for name, has in zip(design.names, design.has_value, strict=True) if not has}
    places = first_adc + adc_of[:, decay_of]

    def adcs(found: _Solution, places: Integers) -> dict[str, Adc]:
        return {
            name: Adc(name) if name in lacking else _adc(name, found, own, places[:, own], typical)
            for name, own in members.items()
        }

    found = other = narrowed(solve(np.array([0 * wide, wide]), start, own - common))
    added_hz2, broadening = gauss2_hz2(found)[0], None
    if added_hz2 > least[1]:
        free = np.array([np.sqrt(wide[1]), *wide[1:]])
        other = mixed = narrowed(again(np.array([0 * free, free]), found))
        left_hz2, lowest_hz2 = gauss2_hz2(mixed)
        # At a high field the fit passes over the first milliseconds, in which the two differ most.
        can_tell = setup.mhz <= _HIGH_FIELD_MHZ
        is_freed = mixed.shapes[1, 0] > least[0]
        if is_lorentzian := bool(can_tell and is_freed and left_hz2 < _GAUSSIAN_LEFT * added_hz2):
            shapes = mixed.shapes.copy()
            shapes[:, 1], shapes[1, 0] = (lowest_hz2, least[1]), free[0]
            found, other = again(shapes, mixed), found
        otherwise = _change(adcs(found, places), adcs(other, places), typical)
        broadening = Broadening(float(np.sqrt(added_hz2)), is_lorentzian, otherwise)
    # A Lorentzian is taken only on evidence, which puts the truth on its side of the middle.
    reach = 0.5 if broadening and broadening.is_lorentzian else 1
    mean, *each = (
        _widened(adcs(found, own), adcs(other, own), reach) for own in (places, *places[:, None])
    )
    amplitudes = _step_amplitudes(found, design, members)
    return JointFit(
        mean, each, {n: own for n, own in amplitudes.items() if n not in lacking}, broadening
    )
