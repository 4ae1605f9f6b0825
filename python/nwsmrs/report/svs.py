"""The report of one single-voxel scan."""

from typing import Any

from nwsmrs.core.arrays import WATER_PPM, spectrum_in
from nwsmrs.core.names import HEADLINE
from nwsmrs.core.records import SvsRecord
from nwsmrs.report import methods, spectra
from nwsmrs.report.page import INK, as_spectrum, embedded, figure, render


def plot(result: SvsRecord) -> Any:
    if result.fit:
        return spectra.fit_and_residual(result.fit)
    # Release 0.1.0 saved no fit.
    scan, (made, axes) = result.metabolites, figure(4.4)
    fid = scan.fid.reshape(-1, scan.length)[result.quality["fitted_condition"]]
    low, high = ((ppm - WATER_PPM) * scan.mhz for ppm in result.quality["fit"]["ppm_range"])
    hz, spectrum = spectrum_in(fid, scan.dwell, (low, high))
    axes.plot(WATER_PPM + hz / scan.mhz, spectrum.real, color=INK, lw=0.7)
    as_spectrum(axes, WATER_PPM + hz / scan.mhz)
    return made


def page(result: SvsRecord) -> str:
    record, estimates = result.quality, result.estimates
    cleaning = result.internal.views["cleaning"]
    return render(
        "svs.html",
        record=record,
        headline=[estimates[name] for name in HEADLINE if name in estimates],
        others=[estimate for name, estimate in estimates.items() if name not in HEADLINE],
        before_and_after=spectra.before_and_after(cleaning),
        ringing=spectra.ringing(cleaning["ringing"]) if "ringing" in cleaning else None,
        fit=embedded(plot(result)),
        difference=result.difference_fit
        and embedded(spectra.fit_and_residual(result.difference_fit)),
        traces=spectra.traces(result.fit),
        correlations=spectra.correlations(result.internal.views["correlation"]),
        paragraph=methods.paragraph(record),
        checklist=methods.checklist(record),
    )
