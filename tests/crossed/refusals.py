"""The combinations that the package refuses, each with words that its reason must have."""

from tests.reference.methods import series_cases


def _penalised(study):
    splines = [*(risk.spline or {} for risk in study.risks), *study.scales.values()]
    return any(risk.ridge for risk in study.risks) or any("penalty" in spline for spline in splines)


def reasons(study, form):
    """Patterns, one of which the refusal must match. None if the study has to be fitted."""
    risks, found = study.risks, {}
    windows = [window for risk in risks for window in risk.windows]
    found["firth cannot be combined"] = study.options.get("firth") and _penalised(study)
    found["cannot also have `by` or a spline"] = any(risk.value and (risk.by or risk.spline) for risk in risks)
    starts = [[dose.start for dose in doses] for case in study.cases for doses in case.doses.values()]
    found["doses are out of order"] = form.layout == "columns" and any(len(set(days)) < len(days) for days in starts)
    found["overlap. Both ends"] = any(
        last == "end" and control[1] >= first
        for risk in risks
        for first, last in risk.windows
        for control in risk.control
    )
    if study.method == "conditional_dependence":
        found["exactly two events"] = all(len(case.events) != 2 for case in series_cases(study))
    if study.method == "diagonal_dependence":
        found["recur|two events|more than one event"] = all(len(case.events) < 2 for case in series_cases(study))
    found["regress needs ages"] = study.options.get("regress") and form.times == "dates" and not form.births
    if study.method == "event_dependent_exposure":
        found['Remove overlap = "multiply"'] = any(risk.overlap == "multiply" for risk in risks)
        found["point exposure"] = any(risk.eras for risk in risks)
        found["pre-exposure|before"] = any(first < 0 for first, _ in windows)
        found["indefinite|end"] = any(last == "end" for _, last in windows)
    return [pattern for pattern, applies in found.items() if applies]
