"""The report: one HTML page that loads nothing and runs nothing."""

import base64
from collections.abc import Mapping, Sequence
from html import escape
from typing import NamedTuple

import pandas as pd

from sccsjax.output import sensitivity_views, views
from sccsjax.output.blocks import Block, Lines, as_html
from sccsjax.output.method_words import ratio_name
from sccsjax.output.reference_rows import with_references
from sccsjax.output.summary import Summary
from sccsjax.output.table_text import mask_note

SUFFIXES = (".html", ".htm")
_INTERVALS = {"wald": "Wald", "profile": "profile-likelihood", "overdispersed": "overdispersed Wald"}
_HEAD = """\
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<link rel="icon" href="data:,">
<style>
body { margin: 0 auto; padding: 1rem 1rem 3rem; max-width: 58rem; color: #1c2127; background: #fff;
       font: 16px/1.5 system-ui, sans-serif; overflow-wrap: break-word; }
h1 { font-size: 1.6rem; line-height: 1.25; }
h2 { font-size: 1.2rem; margin: 2rem 0 .5rem; border-bottom: 1px solid #c9ced4; break-after: avoid; }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums; }
th, td { padding: .25rem .6rem; vertical-align: top; }
th { border-bottom: 1px solid #1c2127; }
tbody tr:nth-child(even) { background: #f3f5f7; }
figure { margin: 1.5rem 0; }
figure, tr { break-inside: avoid; }
img { max-width: 100%; height: auto; }
figcaption { font-size: .9rem; color: #49525c; }
@media (max-width: 40rem) { body { padding: .6rem; } table { font-size: .72rem; } th, td { padding: .2rem .3rem; } }
@media print { body { font-size: 11pt; } table { font-size: 8pt; } div { overflow: visible !important; } }
</style>"""


class Picture(NamedTuple):
    caption: str
    svg: bytes
    """Empty if it could not be drawn; the caption then says why."""


def page(summary: Summary, pictures: Sequence[Picture], checks: pd.DataFrame | None, variants: Picture | None) -> str:
    """`checks` is None for a method that has none. `variants` is the forest plot of any sensitivity analyses."""
    sections = {
        "Design": as_html(Lines([part]) for part in summary.design),
        "Attrition": as_html([views.attrition(summary.attrition)]),
        "Estimates": as_html(_estimates(summary)),
        "Plots": "".join(map(figure, pictures)),
        "Sensitivity analyses": _sensitivity(summary, variants) if variants else "",
        "Assumption checks": as_html(_checks(checks)),
        "Versions": as_html([Lines([", ".join(f"{name} {number}" for name, number in summary.versions.items())])]),
    }
    return document(views.title(summary), _failures(checks) + mask_note(summary.mask), sections)


def document(heading: str, first_lines: list[str], sections: Mapping[str, str]) -> str:
    """`sections` are HTML, by their names. Empty ones are left out."""
    title, cautions = escape(heading), as_html([Lines(first_lines)])
    body = "\n".join(f"<h2>{escape(name)}</h2>\n{content}" for name, content in sections.items() if content)
    return (
        f'<!DOCTYPE html>\n<html lang="en">\n<head>\n{_HEAD}\n<title>{title}</title>\n</head>\n'
        f"<body>\n<main>\n<h1>{title}</h1>\n{cautions}\n{body}\n</main>\n</body>\n</html>\n"
    )


def _estimates(summary: Summary) -> list[Block]:
    kind = _INTERVALS.get(summary.interval, summary.interval)
    about = f"The ratios are {ratio_name(summary.method)}s, with {100 * summary.level:g}% {kind} intervals."
    if summary.terms.label.str.contains(r"\bspline \d+$").any():
        about += " The rows of a spline are its coefficients, which mean little alone: read its curve below."
    blocks = [
        Lines([about]),
        *views.terms(with_references(summary.terms, summary.reference_time), summary.level, whole=True),
    ]
    blocks += [Lines(views.footnotes(summary)), *views.notes(summary)]
    if summary.attributable is not None:
        blocks += views.attributable(summary.attributable, summary.level)
    return blocks + (views.bootstrap(summary.bootstrap, summary.level, whole=True) if summary.bootstrap else [])


def _sensitivity(summary: Summary, forest: Picture) -> str:
    _, table = sensitivity_views.sensitivity(summary)
    return as_html([table]) + figure(forest) + as_html(sensitivity_views.differences(summary))


def _failures(checks: pd.DataFrame | None) -> list[str]:
    """For the top of the page, since they bear on all that follows."""
    failed = [] if checks is None else checks.check[checks.verdict == "fail"].unique().tolist()
    return [f"Assumption checks that failed: {', '.join(failed)}. The advice is below."] if failed else []


def _checks(checks: pd.DataFrame | None) -> list[Block]:
    if checks is None:
        return [Lines(["The checks are for case series. None applies to a model on strata."])]
    caution = "A pass is an absence of evidence: a small study has wide intervals, and passes."
    return [*views.checks(checks, measures=True), Lines([caution])]


def figure(picture: Picture) -> str:
    """As an image, an SVG can neither run a script nor clash with another's identifiers."""
    caption, data = escape(picture.caption), base64.b64encode(picture.svg).decode()
    image = f'<img alt="{caption}" src="data:image/svg+xml;base64,{data}">' if data else ""
    return f"<figure>{image}<figcaption>{caption}</figcaption></figure>\n"
