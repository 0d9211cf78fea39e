"""The combinations that the package refuses, each with words that its reason must have."""

from tests.reference.exposures import from_end
from tests.reference.methods import series_cases
from tests.studies import most_doses


def _penalised(study):
    splines = [*(risk.spline or {} for risk in study.risks), *study.scales.values()]
    return any(risk.ridge for risk in study.risks) or any("penalty" in spline for spline in splines)


def _highest_dose(risk):
    windows = (*risk.windows, *risk.washout, *risk.control)
    return max((dose for window in windows for doses in window[2:] for dose in doses if dose != "last"), default=1)


def _overlap(window, control):
    """A window that lasts to the end, and a control window of the same dose that counts from the start."""
    share_a_dose = len(window) == 2 or len(control) == 2 or set(window[2]) & set(control[2])
    from_start = from_end(window[0]) is None and from_end(control[0]) is None
    return bool(share_a_dose and from_start and from_end(window[1]) is not None and control[1] >= window[0])


def reasons(study, form):
    """Patterns, one of which the refusal must match. None if the study has to be fitted."""
    risks, found = study.risks, {}
    windows = [window for risk in risks for window in risk.windows]
    found["firth cannot be combined"] = study.options.get("firth") and _penalised(study)
    found["cannot also have `by` or a spline"] = any(risk.value and (risk.by or risk.spline) for risk in risks)
    starts = [[dose.start for dose in doses] for case in study.cases for doses in case.doses.values()]
    found["doses are out of order"] = form.layout == "columns" and any(len(set(days)) < len(days) for days in starts)
    found["overlap. (Both ends|No window)"] = any(
        _overlap(window, control)
        for risk in risks
        if risk.overlap != "ohdsi"
        for window in risk.windows
        for control in risk.control
    )
    found["cannot `join`"] = any(risk.value and risk.join is not None for risk in risks)
    found["first_era_only leaves"] = any(risk.first_era_only and _highest_dose(risk) > 1 for risk in risks)
    found["`start` names"] = form.layout == "columns" and any(
        _highest_dose(risk) > most_doses(study.cases, risk.name) > 1 for risk in risks
    )
    found["episode_gap merges"] = "delta" in study.options and study.limits.get("episode_gap")
    if study.method == "conditional_dependence":
        found["exactly two events"] = all(len(case.events) != 2 for case in series_cases(study))
    if study.method == "diagonal_dependence":
        found["recur|two events|more than one event"] = all(len(case.events) < 2 for case in series_cases(study))
    found["regress needs ages"] = study.options.get("regress") and form.times == "dates" and not form.births
    if study.method == "event_dependent_exposure":
        found['Remove overlap = "multiply"'] = any(risk.overlap == "multiply" for risk in risks)
        found['Remove overlap = "earliest"'] = any(risk.overlap == "earliest" for risk in risks)
        found["which dose is the last"] = any("last" in doses for window in windows for doses in window[2:])
        found["point exposure"] = any(risk.eras for risk in risks)
        found["pre-exposure|before"] = any(from_end(first) is None and first < 0 for first, *_ in windows)
        found["indefinite|end"] = any(last == "end" for _, last, *_ in windows)
    return [pattern for pattern, applies in found.items() if applies]
