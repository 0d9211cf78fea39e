"""The report of a site's result or of a pooled one, with the records of its plots."""

import numpy as np
import pandas as pd

from sccsjax.errors import NotApplicableError
from sccsjax.output import network_views, views
from sccsjax.output.blocks import Block, Heading, Lines, as_html
from sccsjax.output.findings import Findings
from sccsjax.output.page import document, figure
from sccsjax.output.plots.network import CalibrationPlot, SitesPlot, draw_calibration, draw_sites
from sccsjax.output.plots.pictures import picture
from sccsjax.output.table_text import mask_note

_MOST_TERMS = 12
"""That have plots."""
_UNKNOWN_DESIGN = "The inputs are not sites' files, and do not state their design in words."


def network_page(found: Findings) -> str:
    sections = {
        "Design": as_html(Lines([part]) for part in found.design or [_UNKNOWN_DESIGN]),
        "Estimates": as_html(network_views.estimates(found)),
        "Sites": _sites(found),
        "Negative controls": _controls(found),
        "Assumption checks": as_html(_checks(found)),
        "Attrition": as_html(_attrition(found)),
        "Versions": as_html([Lines(list(found.versions))]),
    }
    return document(found.title, [*found.cautions, *mask_note(found.mask)], sections)


def sites_plot(found: Findings, row: int) -> SitesPlot:
    assert found.sites is not None
    term, sites = found.terms.iloc[row], found.of_term(found.sites, row)
    sites = sites.assign(name=sites.site, events=sites.get("events", np.nan), masked=sites.get("masked", False))
    figures = ["estimate", "ratio", "lower", "upper"]
    plain = term[figures].to_dict()
    pooled = [plain | {"kind": "pooled", "name": "Random effects" if "tau" in term else "Fixed effect"}]
    if "tau" in term:
        bounds = {"lower": term.prediction_lower, "upper": term.prediction_upper}
        pooled.append(plain | bounds | {"kind": "prediction", "name": "A new site"})
    if not np.isnan(term.get("calibrated_ratio", np.nan)):
        calibrated = {name: term[f"calibrated_{name}"] for name in figures}
        pooled.append(calibrated | {"kind": "calibrated", "name": "Calibrated"})
    return SitesPlot(sites, pd.DataFrame(pooled), found.method, found.level, found.mask)


def calibration_plot(found: Findings, row: int) -> CalibrationPlot:
    term, controls = found.terms.iloc[row], found.of_term(found.controls, row)
    if not controls.used.any():
        raise NotApplicableError(f"{found.names[row] or 'the result'} has no negative controls to draw.")
    mean, sd = found.of_term(found.nulls, row)[["mean", "sd"]].iloc[0]
    null = None if np.isnan(sd) else (mean, sd)
    return CalibrationPlot(controls[controls.used], (term.estimate, term.std_error), null, found.method, found.level)


def _sites(found: Findings) -> str:
    if found.sites is None:
        return ""
    figures = []
    for row, name in enumerate(found.names[:_MOST_TERMS]):
        plot = sites_plot(found, row)
        caption = (
            f"{name or 'The ratio'} at each site and pooled, with {100 * found.level:g}% intervals. An arrow marks an "
            "interval that goes on, and an open one an estimate of 0 or infinity."
        )
        size = 6.5 + 0.08 * max(map(len, plot.sites.name)), 1.4 + 0.33 * (len(plot.sites) + len(plot.pooled))
        figures.append(figure(picture(plot, draw_sites, caption, size)))
    return "".join(figures) + as_html([_only_some(found), network_views.named_rows(found.sites, "site", found.level)])


def _controls(found: Findings) -> str:
    if found.controls.empty:
        return ""
    figures = []
    for row, name in enumerate(found.names[:_MOST_TERMS]):
        if found.of_term(found.controls, row).used.any():
            caption = (
                f"The negative controls of {name}. Without systematic error about {100 * found.level:g}% would lie "
                "between the dashed lines. Both regions are normal approximations."
            )
            figures.append(figure(picture(calibration_plot(found, row), draw_calibration, caption, (7, 4.6))))
    table = network_views.named_rows(found.controls, "control", found.level)
    return as_html(network_views.nulls(found)) + "".join(figures) + as_html([_only_some(found), table])


def _only_some(found: Findings) -> Lines:
    return Lines([f"Only the first {_MOST_TERMS} terms are drawn."] * (len(found.terms) > _MOST_TERMS))


def _checks(found: Findings) -> list[Block]:
    if found.checks is None:
        return []
    caution = Lines(["A pass is an absence of evidence: a small study has wide intervals, and passes."])
    if found.sites is None:
        return [*views.checks(found.checks, measures=True), caution]
    blocks: list[Block] = [network_views.verdicts(found.checks), caution]
    for site, failed in found.checks[found.checks.verdict == "fail"].groupby("site", sort=False):
        blocks += [Heading(str(site)), *views.checks(failed, measures=True)]
    return blocks


def _attrition(found: Findings) -> list[Block]:
    if found.attrition is None or found.sites is None:
        return [] if found.attrition is None else [views.attrition(found.attrition)]
    return [
        block
        for site, steps in found.attrition.groupby("site", sort=False)
        for block in (Heading(str(site)), views.attrition(steps.drop(columns="site")))
    ]
