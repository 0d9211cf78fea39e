"""Which of a fit's terms can be evidence, and how one is known again in another site's fit."""

import re

from sccsjax.api.analysis import Analysis
from sccsjax.api.fit import Fit, analysis_of
from sccsjax.api.saved import SavedFit
from sccsjax.design.end_probe import END_OF_OBSERVATION
from sccsjax.design.exposure import RESERVED
from sccsjax.design.formulas.expressions import SPLINES
from sccsjax.design.terms import Term
from sccsjax.errors import InputError, suggestion
from sccsjax.inference.estimates import under_penalty
from sccsjax.inference.solved import TermKey
from sccsjax.settings import is_number, listed, quoted

AnyFit = Fit | SavedFit

_SHAPED_BY_DATA = re.compile(rf"(?<![\w.])({'|'.join([*SPLINES, 'scale', 'quantile'])})\(|, spline \d+$")
_BEFORE_EXPOSURE = re.compile(r"(day|days \S+ to|\(\S+,) -[\d.]+\]?(, per unit of .*)?$")
_NO_EXPOSURES = (*RESERVED, END_OF_OBSERVATION)


def terms_of(fit: AnyFit) -> list[Term]:
    """A saved fit has only their names, from which the rest is read."""
    if isinstance(fit, Fit):
        return list(analysis_of(fit).model.terms)
    return [
        Term(effect, label, follows=None if effect in _NO_EXPOSURES or _BEFORE_EXPOSURE.search(label) else "")
        for effect, label in zip(fit.table().effect, fit.table().label, strict=True)
    ]


def is_basis(term: Term) -> bool:
    """Whether its meaning depends on the data, as that of a spline's coefficient does on the knots."""
    return term.kind == "basis" or (term.kind == "covariate" and bool(_SHAPED_BY_DATA.search(term.name)))


def shrunk_terms(fit: AnyFit) -> list[bool]:
    if isinstance(fit, Fit):
        model = analysis_of(fit).model
        return (under_penalty(model, "lasso") | under_penalty(model, "ridge")).tolist()
    return fit.table().status.str.contains("by the lasso|by the ridge").tolist()


def exposure_terms(fit: AnyFit) -> list[int]:
    """Those of the exposures, or of a formula, that are freely estimated ratios."""
    status = analysis_of(fit).solved.estimates.status if isinstance(fit, Fit) else fit.table().status
    return [
        j
        for j, (term, is_shrunk, state) in enumerate(zip(terms_of(fit), shrunk_terms(fit), status, strict=True))
        if term.effect not in _NO_EXPOSURES and not (is_basis(term) or is_shrunk or state == "held fixed")
    ]


def chosen_term(fit: AnyFit, key: TermKey | None) -> int:
    """By default the one term after exposure, or a formula's only term."""
    terms = terms_of(fit)
    names = [term.name for term in terms]
    if key is None:
        has_formula = isinstance(fit, Fit) and analysis_of(fit).call.series is None
        found = [j for j, term in enumerate(terms) if has_formula or term.follows is not None]
        if len(found) != 1:
            choices = suggestion("", [names[j] for j in found] or names)
            raise InputError(f"the fit has {len(found) or 'no'} terms after exposure, so name the `term`. {choices}")
        return found[0]
    if isinstance(fit, Fit):
        return analysis_of(fit).solved.index(key)
    if is_number(key) and key in range(-len(terms), len(terms)):
        return int(key) % len(terms)
    found = [j for j, term in enumerate(terms) if key in (term.name, term.effect, term.label)]
    if len(found) != 1:
        raise InputError(f"{quoted(key)} does not name one term of the saved fit. {suggestion(str(key), names)}")
    return found[0]


def shared_names(fit: AnyFit) -> list[str]:
    """Each term's name without those of the `by` and `value` columns, which sites may spell as they like."""
    names = [term.name for term in terms_of(fit)]
    return [_without_columns(name, analysis_of(fit)) for name in names] if isinstance(fit, Fit) else names


def _without_columns(name: str, analysis: Analysis) -> str:
    for exposure in analysis.call.exposures:
        for column in listed(exposure.value)[:1]:
            name = re.sub(rf"per unit of {re.escape(column)}(?= x |$)", "per unit", name)
        for column in listed(exposure.by)[:1]:
            name = re.sub(rf"(?<=: ){re.escape(column)} |(?<= x ){re.escape(column)} ", "", name)
    return name
