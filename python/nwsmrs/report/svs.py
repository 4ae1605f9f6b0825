"""The report of one single-voxel scan."""

from typing import Any

from nwsmrs.fitting.knowledge import SUMS
from nwsmrs.fitting.results import Estimate
from nwsmrs.report import methods, spectra
from nwsmrs.report.page import render

_HEADLINE = (*SUMS, "mI", "GABA+", "Glx_diff")


def svs_report(
    record: dict[str, Any], estimates: dict[str, Estimate], views: dict[str, Any]
) -> str:
    cleaning = views["cleaning"]
    return render(
        "svs.html",
        record=record,
        headline=[estimates[name] for name in _HEADLINE if name in estimates],
        others=[estimate for name, estimate in estimates.items() if name not in _HEADLINE],
        before_and_after=spectra.before_and_after(cleaning),
        ringing=spectra.ringing(cleaning["ringing"]) if "ringing" in cleaning else None,
        fit=spectra.fit_and_residual(views["fit"]),
        difference=spectra.fit_and_residual(views["difference"]) if "difference" in views else None,
        traces=spectra.traces(views["fit"]),
        correlations=spectra.correlations(views["fit"]),
        paragraph=methods.paragraph(record),
        checklist=methods.checklist(record),
    )
