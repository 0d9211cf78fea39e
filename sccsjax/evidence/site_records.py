"""A site's fits as the records that it shares, and those records as profiles again.

Every count comes from a masked fit, and every sentence that the data had a part in is masked.
"""

import numpy as np

from sccsjax.api.analysis import Analysis
from sccsjax.api.fit import Fit, analysis_of
from sccsjax.api.masking import hides_events, public_names
from sccsjax.api.negative_controls import Control
from sccsjax.api.study import Study
from sccsjax.api.summarising import summarise
from sccsjax.api.term_counts import counts_of
from sccsjax.data.omop.series import OmopSeries
from sccsjax.diagnostics.verdicts import POWER
from sccsjax.errors import ClusterError, InputError, SccsError, warn
from sccsjax.evidence.designs import design_of
from sccsjax.evidence.fit_terms import exposure_terms, shared_names, terms_of
from sccsjax.evidence.from_fits import NoInformationError, Normal, tabulated
from sccsjax.evidence.intervals import some
from sccsjax.evidence.profiles import NormalProfile, Profile, from_table, normal_profile
from sccsjax.output.masking.counts import is_close
from sccsjax.output.masking.messages import masked_messages, masked_text
from sccsjax.output.site_file import (
    CheckRecord,
    ControlRecord,
    OutcomeRecord,
    ProfileRecord,
    SiteRecord,
    StepRecord,
    TermRecord,
)

NO_SUCH_TERM = "it has no such term"


def site_record(name: str, study: Study, fit: Fit, mask: int, population: float | None) -> SiteRecord:
    """Without its controls."""
    masked, rows = fit.masked(mask), _shared_terms(fit)
    summary = summarise(analysis_of(masked))
    times = summary.terms[["time_at_risk", "masked"]].to_dict("records")
    terms = tuple(term.model_copy(update=times[j]) for j, term in zip(rows, _terms(fit, masked, rows), strict=True))
    attrition = summary.attrition.set_axis(list(StepRecord.model_fields), axis=1)
    # A database's outcome is part of the fit's design. All that a table can say of its own is the column's name.
    outcome = {} if study.source is OmopSeries else {"outcome": study.outcome}
    return SiteRecord(
        name=name,
        mask=mask,
        method=fit.method,
        design=design_of(fit) | outcome | {"negative_controls": {"check": study.negative_controls.check}},
        design_in_words=tuple(summary.design),
        outcome=OutcomeRecord(n_cases=masked.n_cases, n_events=masked.n_events, terms=terms),
        controls=(),
        unit=summary.unit,
        checks=tuple(CheckRecord(**row) for row in masked.diagnose(population=population).table().to_dict("records")),
        attrition=tuple(StepRecord(**row) for row in attrition.to_dict("records")),
        versions=summary.versions,
    )


def control_record(control: Control, site: SiteRecord, population: float | None, *, check: bool) -> ControlRecord:
    """With the terms that the site's outcome has after exposure."""
    record = ControlRecord(
        key=control.key, name=control.name, n_cases=None, n_events=None, terms=(), reason="", failed_checks=()
    )
    if (fit := control.fit) is None:
        # The reason was masked for the site's own eyes, and may still name a file.
        return record.model_copy(update={"reason": masked_text(control.reason, [control.key, control.name])})
    wanted, keys = {term.key for term in site.outcome.terms if term.after_exposure}, shared_names(fit)
    try:
        masked = fit.masked(site.mask)
        terms = _terms(fit, masked, [j for j in exposure_terms(fit) if keys[j] in wanted])
    except ClusterError:
        raise
    except SccsError as error:
        return record.model_copy(update={"reason": masked_text(str(error), keys)})
    found = {"n_cases": masked.n_cases, "n_events": masked.n_events, "terms": terms}
    return record.model_copy(update=found | {"failed_checks": _failed_checks(masked, population) if check else ()})


def is_grave(check: str) -> bool:
    """Whether a failure casts doubt on the fit. One with little power is merely small, and pools as well as any."""
    return check != POWER.check


def _failed_checks(fit: Fit, population: float | None) -> tuple[str, ...]:
    checks = fit.diagnose(population=population).table()
    return tuple(filter(is_grave, checks.check[checks.verdict == "fail"].unique()))


def _shared_terms(fit: Fit) -> list[int]:
    rows, terms = exposure_terms(fit), terms_of(fit)
    why = "A spline's coefficients and penalised or held terms can be neither calibrated nor pooled."
    if not rows:
        raise InputError(f"the study has no exposure term that is a freely estimated ratio. {why} Use windows.")
    exposures = {exposure.name for exposure in analysis_of(fit).call.exposures}
    if others := [term.name for j, term in enumerate(terms) if term.effect in exposures and j not in rows]:
        warn(f"Adjusted for, but left out of the site's result: {some(others)}. {why}")
    return rows


def _terms(fit: Fit, masked: Fit, rows: list[int]) -> tuple[TermRecord, ...]:
    """With no time at risk, which only a whole table gives."""
    analysis, keys, records = analysis_of(masked), shared_names(fit), []
    names = public_names(analysis.call, analysis.model)
    for j in rows:
        term, is_hidden, profile, reason = analysis.model.terms[j], hides_events(analysis, j), None, ""
        with masked_messages(masked.mask, names):
            try:
                profile = _stored(from_table(tabulated(fit, j)))
            except NoInformationError as error:
                reason = masked_text(error.reason, names)
        is_telling = profile is not None and profile.normal is None and (is_hidden or _counts_few(analysis, j))
        record = TermRecord(
            key=keys[j],
            effect=term.effect,
            label=term.label,
            after_exposure=term.follows is not None or analysis.call.series is None,
            events=np.nan if is_hidden else float(analysis.model.events[j]),
            time_at_risk=np.nan,
            masked=is_hidden,
            profile=profile,
            gives_hidden_count=is_telling,
            reason=reason,
        )
        records.append(record)
    return tuple(records)


def _counts_few(analysis: Analysis, j: int) -> bool:
    """At its far end, a profile's slope counts the other events of the cases with time in the window."""
    counts = analysis.solved.remembered("counts", lambda: counts_of(analysis.model))
    assert analysis.mask is not None
    return analysis.n_events is None or is_close(counts.cases[j], [0, analysis.model.attrition.cases], analysis.mask)


def _stored(profile: Profile) -> ProfileRecord:
    normal = profile.normal if isinstance(profile, NormalProfile) else None
    return ProfileRecord(**profile.table().to_dict("list"), normal=normal, note=profile.note)


def term_entry(term: TermRecord | None) -> Profile | str:
    """Its profile, or why it has none."""
    if term is None:
        return NO_SUCH_TERM
    if (stored := term.profile) is None:
        return term.reason
    if stored.normal is not None:
        return normal_profile(Normal(*stored.normal), stored.note)
    return Profile(*np.array([stored.point, stored.value, stored.derivative]), note=stored.note)


def control_entry(control: ControlRecord, key: str) -> Profile | str:
    if control.reason:
        return f"not fitted: {control.reason.rstrip('.')}"
    if control.failed_checks:
        return f"failed a check: {some(control.failed_checks)}"
    return term_entry(control.term(key))
