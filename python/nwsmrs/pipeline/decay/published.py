"""The fit of Döring et al. 2018 as published: fixed Lorentzian widths, no priors and no baseline."""

from dataclasses import dataclass, replace

import numpy as np

from nwsmrs.basis import broad
from nwsmrs.core.arrays import Complexes, Reals, times
from nwsmrs.core.names import SUMS, is_macromolecule
from nwsmrs.core.options import Options
from nwsmrs.core.records import Adc
from nwsmrs.pipeline.decay.series import GAUSS_RATE, Series
from nwsmrs.pipeline.decay.simultaneous import MACROMOLECULES, JointFit, typical_adc
from nwsmrs.pipeline.decide.fitting import design_for
from nwsmrs.pipeline.decide.trials import Trial
from nwsmrs.pipeline.design import HIDDEN, Design, canonical_names
from nwsmrs.pipeline.knowledge import WING

_LORENTZ_HZ, _OF_NAA_HZ = 2.2, 1.1
_START_HZ = 5.0  # the Gaussian width
_MOST_FOLDS = 30  # of a decay, up to the highest b; it only holds the ADC of an absent signal
_SHAPE_COUNT = 3  # each spectrum's phase, shift and squared Gaussian width


def published_design(trial: Trial, single: Design, settings: Options) -> Design:
    """The macromolecules are one pattern: the measured one, or else the table's usual proportions."""
    basis = trial.choices.basis
    basis = replace(basis, fids=basis.fids[:, : single.setup.length])
    signals = {name: basis[name] for name in basis.names if not is_macromolecule(name)}
    if "Mac" in basis.names:
        signals[MACROMOLECULES] = basis["Mac"]
    elif not settings["phantom"]:
        sampling = basis.mhz, basis.dwell, single.setup.length, basis.delay
        parts = broad.macromolecule_parts(broad.USUAL_TE_S if basis.te is None else basis.te)
        signals[MACROMOLECULES] = np.sum([own.usual * own.fid(*sampling) for own in parts], axis=0)
    return design_for(
        replace(basis, names=tuple(signals), fids=np.array(list(signals.values()))),
        settings | {"ppm_range": single.ppm_range, "priors": False},
        lag=trial.choices.lag,
        macromolecules=False,
        leave_out=canonical_names(settings["leave_out"]) & set(signals),
    )


@dataclass(frozen=True)
class _Model:
    """The parameters are the amplitudes, the ADCs times the highest b, then each spectrum's own:
    its shape, and the size of the two wings that stand for its residual water."""

    names: list[str]
    signals: Complexes
    wings: Complexes
    t: Reals
    bins: np.ndarray

    @property
    def own_count(self) -> int:
        return _SHAPE_COUNT + len(self.wings)

    def spectrum(self, fids: Complexes) -> Reals:
        own = np.fft.fft(fids, norm="ortho")[..., self.bins]
        return np.concatenate([own.real, own.imag], axis=-1)

    def linearised(self, p: Reals, b: Reals) -> tuple[Reals, Reals]:
        """All spectra in a row, and their Jacobian."""
        count, t = len(self.names), self.t
        rates = np.array([1j * t**0, 2j * np.pi * t, -GAUSS_RATE * t**2])
        values = np.zeros((len(b), 2 * len(self.bins)))
        slopes = np.zeros((len(b), 2 * len(self.bins), len(p)))
        for k, own in enumerate(p[2 * count :].reshape(len(b), -1)):
            envelope = np.exp(own[:_SHAPE_COUNT] @ rates - b[k] * p[count : 2 * count, None])
            fids, wings = self.signals * envelope, self.spectrum(self.wings)
            columns = self.spectrum(fids)
            values[k] = p[:count] @ columns + own[_SHAPE_COUNT:] @ wings
            slopes[k, :, : 2 * count] = np.vstack([columns, -b[k] * p[:count, None] * columns]).T
            first = 2 * count + k * len(own)
            shapes = self.spectrum(rates * (p[:count] @ fids))
            slopes[k, :, first : first + len(own)] = np.vstack([shapes, wings]).T
        return values.ravel(), slopes.reshape(-1, len(p))

    def fit(self, fids: Complexes, b: Reals, start: Reals) -> tuple[Reals, Reals]:
        """The parameters and their Cramér-Rao covariance. One spectrum alone has no ADCs."""
        from scipy.optimize import least_squares

        count, data = len(self.names), self.spectrum(fids).ravel()
        lowest, highest = np.full(len(start), -np.inf), np.full(len(start), np.inf)
        lowest[: 2 * count] = lowest[2 * count + _SHAPE_COUNT - 1 :: self.own_count] = 0
        lowest[count : 2 * count][np.equal(self.names, MACROMOLECULES)] = -_MOST_FOLDS
        highest[count : 2 * count] = _MOST_FOLDS
        free = np.ones(len(start), bool)
        free[count : 2 * count] = len(b) > 1
        p = start.clip(lowest, highest)
        last: dict[bytes, tuple[Reals, Reals]] = {}

        def at(own: Reals) -> tuple[Reals, Reals]:
            if own.tobytes() not in last:
                p[free] = own
                last.clear()
                last[own.tobytes()] = self.linearised(p, b)
            return last[own.tobytes()]

        found = least_squares(
            lambda own: at(own)[0] - data,
            p[free],
            lambda own: at(own)[1][:, free],
            bounds=(lowest[free], highest[free]),
            x_scale="jac",
            ftol=1e-6,
        )
        p[free], unit = found.x, 1 / (np.linalg.norm(found.jac, axis=0) + 1e-100)
        scaled, variance = found.jac * unit, 2 * found.cost / max(len(data) - free.sum(), 1)
        inverse = np.linalg.inv(scaled.T @ scaled + 1e-12 * np.eye(len(unit)))
        covariance = np.zeros((len(p), len(p)))
        covariance[np.ix_(free, free)] = variance * np.outer(unit, unit) * inverse
        return p, covariance


def _model(design: Design) -> _Model:
    setup, is_wing = design.setup, np.array([WING in name for name in design.owners])
    names, t = [n for n in design.owners if WING not in n], times(setup.length, setup.dwell_s)
    widths = [{"NAA": _OF_NAA_HZ, MACROMOLECULES: 0}.get(name, _LORENTZ_HZ) for name in names]
    signals = setup.basis[~is_wing] * np.exp(-np.pi * np.outer(widths, t))
    low, high = setup.band_hz
    inside = (np.fft.fftfreq(setup.length, setup.dwell_s) - low) % (1 / setup.dwell_s) <= high - low
    return _Model(names, signals, setup.basis[is_wing], t, np.flatnonzero(inside))


def _adc(name: str, own: Reals, p: Reals, covariance: Reals, b: Reals, unit: float) -> Adc:
    """Of the sum of the signals that `own` marks: the exponential nearest to the sum of theirs.

    The paper has no sums. A faint part may take any ADC, so the mean of the parts' would not serve.
    """
    count, steps = len(own), b / b.max()
    left = own * np.exp(-np.outer(steps, p[count : 2 * count]))
    sizes, spread = left @ p[:count], covariance[: 2 * count, : 2 * count]
    slopes = np.hstack([left, -steps[:, None] * left * p[:count]])
    if not sizes[0] > 3 * np.sqrt(abs(slopes[0] @ spread @ slopes[0])):
        return Adc(name, amplitude=sizes[0] * unit)
    # A line through the logarithms, weighted by the sizes.
    inverse = np.linalg.pinv(np.column_stack([sizes, -steps * sizes]))
    (start, rate), gradient = inverse @ (sizes * np.log(sizes)), inverse[1] @ slopes
    sd = np.sqrt(abs(gradient @ spread @ gradient))
    return Adc(name, rate / b.max(), sd / b.max(), np.exp(start) * unit)


def fit_as_published(design: Design, series: Series, *, jointly: bool) -> JointFit:
    """The amplitudes are those of each spectrum on its own. Only `jointly` are there ADCs."""
    model, b, unit = _model(design), series.b / series.b.max(), abs(series.fitted.data[0]).max()
    fids, count = series.fitted.data / unit, len(model.names)
    parts: dict[str, tuple[str, ...]] = {name: (name,) for name in model.names if name != HIDDEN}
    parts |= {total: own for total, own in SUMS.items() if set(own) & set(model.names)}
    lacking = {name for name, has in zip(design.names, design.has_value, strict=True) if not has}
    members = {n: 1.0 * np.isin(model.names, own) for n, own in parts.items() if n not in lacking}

    known = {name: np.nan_to_num(series.column(name)) / unit for name in series.names}
    sizes = np.transpose([known.get(name, 0 * b) for name in model.names])
    shape = np.eye(model.own_count)[_SHAPE_COUNT - 1] * _START_HZ**2
    starts = (np.concatenate([own, 0 * own, shape]) for own in sizes)
    alone = [model.fit(fid[None], b[:1] * 0, p) for fid, p in zip(fids, starts, strict=True)]
    amplitudes = {
        name: (
            unit * np.array([own @ p[:count] for p, _ in alone]),
            unit * np.sqrt(np.abs([own @ spread[:count, :count] @ own for _, spread in alone])),
        )
        for name, own in members.items()
    }
    if not jointly:
        return JointFit({}, [], amplitudes, None)
    rates = typical_adc(series) * series.b.max() * np.not_equal(model.names, MACROMOLECULES)
    at_zero = alone[0][0][:count] * np.exp(rates * b[0])
    found = model.fit(
        fids, b, np.concatenate([at_zero, rates, *(p[2 * count :] for p, _ in alone)])
    )
    adc = {name: _adc(name, own, *found, series.b, unit) for name, own in members.items()}
    return JointFit(adc, [], amplitudes, None)
