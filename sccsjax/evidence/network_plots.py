"""Gathers the plots of a site's result, a pooled one or a null."""

from sccsjax.errors import InputError
from sccsjax.evidence.network import Network
from sccsjax.evidence.network_results import Result, findings_of
from sccsjax.evidence.null import Null
from sccsjax.inference.solved import TermKey
from sccsjax.output import network_page
from sccsjax.output.plots.network import CalibrationPlot, SitesPlot


def sites_plot(result: Network, term: TermKey | None) -> SitesPlot:
    if not isinstance(result, Network):
        raise InputError(f"this needs the result of evidence.pool, not {type(result).__name__}.")
    found = findings_of(result)
    return network_page.sites_plot(found, found.row_of(term))


def calibration_plot(result: Result | Null, term: TermKey | None) -> CalibrationPlot:
    if isinstance(result, Null):
        if term is not None:
            raise InputError("a null is of one term, which fit_null chose. Leave `term` out.")
        return CalibrationPlot(
            result.controls().query("used and true_ratio == 1"), None, (result.mean, result.sd), "", 0.95
        )
    if not isinstance(result, Result):
        raise InputError(f"this needs the result of fit_site, pool or fit_null, not {type(result).__name__}.")
    found = findings_of(result)
    return network_page.calibration_plot(found, found.row_of(term))
