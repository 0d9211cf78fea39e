"""A fit's design as plain data, so that sites can be held to one design. No column's or file's name is part of it.

The exception is a formula, whose columns are what its terms are known by.
"""

import inspect
import json
import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

from sccsjax.api.analysis import Analysis
from sccsjax.api.calls import Call
from sccsjax.api.fit import Fit, analysis_of
from sccsjax.api.plain_settings import differences, plain, shown
from sccsjax.api.summarising import design_in_words
from sccsjax.data.omop.rules import code_words
from sccsjax.data.omop.series import omop_cases_of
from sccsjax.data.restrictions import Restrictions
from sccsjax.data.series import CaseSeries, contents_of
from sccsjax.data.strata import Strata, reader_of
from sccsjax.design.exposure import Exposure
from sccsjax.design.formulas.formula import Formula
from sccsjax.design.formulas.grammar import label
from sccsjax.errors import InputError
from sccsjax.evidence.fit_terms import AnyFit, shared_names
from sccsjax.io.digests import chosen_fields, without_defaults
from sccsjax.io.reading import loose
from sccsjax.settings import listed

Design = dict[str, Any]
"""It survives JSON unchanged. Settings at their default are left out, so that a release can add one."""

_NOT_OF_THE_MODEL = ("exposures", "curves", "tests", "solver")
_COLUMNS = ("end", "by", "value", "cluster")
"""Settings that name columns. All that counts is whether they are given."""
_NAMED_COLUMNS = re.compile(r"columns? “[^”]*”((, | and )“[^”]*”)*")
_MOST_NAMED = 8


def design_of(fit: AnyFit) -> Design:
    """A saved fit has kept only its method. `refuse_different` holds it to no more than that."""
    if not isinstance(fit, Fit):
        return {"method": fit.method}
    analysis = analysis_of(fit)
    call = analysis.call
    parts = {
        "exposures": {exposure.name: _exposure(exposure) for exposure in call.exposures},
        "model": _model(call),
        "data": _series(call.data) if isinstance(call.data, CaseSeries) else _strata(call.data),
        "held": {shared_names(fit)[j]: value for j, value in analysis.solved.held_values.items()},
        "source": _source(analysis),
        "reference level of": {term.effect: term.against for term in analysis.model.terms if term.against} or None,
    }
    return plain({"method": call.method} | parts, _fields)


def _source(analysis: Analysis) -> Design:
    """What defines the cases where a database selected them: an OMOP study's outcome, concepts, nesting and rules."""
    series = analysis.call.series
    if series is None or (cases := omop_cases_of(series)) is None:
        return {}
    rules = cases.reader.rules
    return {
        "outcome": f"{cases.outcome.id} in {cases.outcome.table}",
        "nesting": rules.nesting,
        "gender": sorted(rules.genders) or None,
        "in_use": code_words(rules.in_use) if rules.in_use else None,
        "excluded cohort": rules.restrictions.exclusion.cohort if rules.restrictions.exclusion else None,
    }


def refuse_different(designs_by_site: Mapping[str, Design]) -> None:
    """Each site is compared with the first whose design is known in full."""
    if not designs_by_site:
        return
    first = max(designs_by_site, key=lambda site: len(designs_by_site[site]) > 1)
    faults = []
    for site, design in designs_by_site.items():
        model = designs_by_site[first] if len(design) > 1 else {"method": designs_by_site[first]["method"]}
        found = [
            f"{' '.join(path)} is {shown(here)} at {first} but {shown(there)} at {site}"
            for path, here, there in differences(model, design)
        ]
        if found:
            listing = "; ".join(found[:_MOST_NAMED]) + "; ..." * (len(found) > _MOST_NAMED)
            faults.append(f"the sites' designs differ, so they cannot be pooled: {listing}.")
    if faults:
        raise InputError(*faults)


def refuse_different_words(fits: Mapping[str, AnyFit]) -> None:
    """Where a fit is a saved one, all that is left to compare is the designs in words, less the names of columns."""
    if all(isinstance(fit, Fit) for fit in fits.values()):
        return
    (first, here), *others = ((site, _sentences(fit)) for site, fit in fits.items())
    for site, there in others:
        if only := [f"only {first} has “{one}”" for one in here if one not in there] + [
            f"only {site} has “{one}”" for one in there if one not in here
        ]:
            raise InputError(f"the sites' designs differ, so they cannot be pooled: {'; '.join(only[:_MOST_NAMED])}.")


def _sentences(fit: AnyFit) -> list[str]:
    parts = design_in_words(analysis_of(fit)) if isinstance(fit, Fit) else fit._summary.design  # noqa: SLF001
    return [_NAMED_COLUMNS.sub("a column", one) for part in parts for one in re.split(r"(?<=\.) ", part)]


def _exposure(exposure: Exposure) -> Design:
    """The order of the windows is no difference."""
    settings = _fields(exposure)
    if exposure.codes and exposure.by:
        settings["by"] = "gender" if loose(exposure.columns.levels[0]) == "gender" else "concept"
    if exposure.codes:  # `by` is then no column's name, but "gender" or "concept"
        settings |= {"by": exposure.by} | {
            key: sorted(settings[key]) for key in settings.keys() & {"concepts", "cohorts"}
        }
    for kind in settings.keys() & {"windows", "washout", "control"}:
        settings[kind] = sorted(plain(settings[kind], _fields), key=json.dumps)
    return {key: value for key, value in settings.items() if key not in ("name", "start")}


def _model(call: Call) -> Design:
    defaults = {name: parameter.default for name, parameter in inspect.signature(call.builder).parameters.items()}
    _, *arguments = call.arguments.items()
    settings: Design = without_defaults(dict(arguments), defaults)
    if "formula" in settings:
        formula = Formula.parse(settings["formula"])
        products = [*formula.terms, *((offset,) for offset in formula.offsets)]
        settings["formula"] = sorted(":".join(map(label, product)) for product in products)
    if "covariates" in settings:
        settings["covariates"] = len(listed(settings["covariates"])) or None
    if "interactions" in settings:
        settings["interactions"] = sorted(map(list, settings["interactions"] or ())) or None
    return _unnamed({key: value for key, value in settings.items() if key not in _NOT_OF_THE_MODEL})


def _series(series: CaseSeries) -> Design:
    settings = contents_of(series).settings
    switches = {"first_event_only": settings.first_event_only, "fractional": settings.fractional}
    return {key: True for key, is_on in switches.items() if is_on} | _restrictions(settings.restrictions)


def _strata(strata: Strata) -> Design:
    layout = reader_of(strata).layout
    return {"stratify": sorted(layout.stratify) or None} | _restrictions(layout.period)


def _restrictions(restrictions: Restrictions) -> Design:
    settings = {key: value for key, value in chosen_fields(restrictions).items() if value}
    if restrictions.period:
        # A date may have been written as text, with or without a time.
        edges = [[edge if isinstance(edge, Real) else str(edge)[:10] for edge in pair] for pair in restrictions.period]
        settings["period"] = sorted(edges)
    if restrictions.exclusion:
        settings["exclusion"] = {"keep_admissions": restrictions.exclusion.keep_admissions}
    return settings


def _fields(settings: object) -> Design:
    return _unnamed(chosen_fields(settings))


def _unnamed(settings: Design) -> Design:
    return {key: (bool(value) or None) if key in _COLUMNS else value for key, value in settings.items()}
