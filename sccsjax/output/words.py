"""A study's design in words, from its settings. No count and no file's name comes into it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from sccsjax.data.clock import Clock
from sccsjax.design.exposure import Exposure, Window, window_label
from sccsjax.design.splines import Spline
from sccsjax.settings import listed, number_text

_WITHIN = "Each case is its own control, so whatever stays constant in a person cancels."
METHODS = {
    "standard": f"The rate of events in risk windows is compared with that in the rest of observation. {_WITHIN}",
    "scri": f"The rate of events in risk windows is compared with that in control windows alone. {_WITHIN}",
    "semiparametric": "The rate of events in risk windows is compared with that in the rest of observation, with an "
    f"age effect that is free at each age at which an event occurred. {_WITHIN}",
    "event_dependent_exposure": "An event may prevent or alter later exposures. The ratios solve estimating "
    f"equations that do not use the exposures after a case's event. {_WITHIN}",
    "event_dependent_observation": "An event may end observation early. Each day is weighted by a model for the end "
    f"of observation, given an event on that day. {_WITHIN}",
    "diagonal_dependence": "A case's events may cluster. The effect called dependence is the ratio for two events "
    f"close in time. {_WITHIN}",
    "conditional_dependence": "A case's events may cluster. The effect called dependence is the ratio for an event "
    f"soon after another. {_WITHIN}",
    "conditional_poisson": "Rates of events are compared within strata, given each stratum's number of events.",
    "conditional_logit": "Odds of the outcome are compared within strata, given each stratum's number of outcomes.",
    "case_crossover": "Each subject's covariates in the period of the event are compared with those in the subject's "
    "other periods.",
    "case_time_control": "Each subject's odds of exposure in the period of the event are compared with those in the "
    "subject's other periods, allowing for the trend of exposure in time.",
}
_OVERLAP = {
    "latest": "a day belongs to the latest",
    "risk_first": "a risk window comes before any other",
    "multiply": "their effects multiply",
}
_SCALES = {"age": "Age", "season": "Season", "calendar": "Calendar time"}


def ratio_name(method: str) -> str:
    odds = method in ("conditional_logit", "case_crossover", "case_time_control")
    return "odds ratio" if odds else "rate ratio" if method == "conditional_poisson" else "relative incidence"


def design(method: str, arguments: Mapping[str, Any], fractional: bool, first_event_only: bool) -> list[str]:
    """`arguments` are those of the method's function, by name."""
    clock, unit = Clock(dates=False, fractional=fractional), "" if fractional else " days"
    parts = [METHODS.get(method, ""), "Only each case's first event counts." * first_event_only]
    parts += [_exposure(exposure, clock) for exposure in arguments.get("exposures", ())]
    scales = {word: arguments.get(name) for name, word in _SCALES.items()}
    parts += [_time_effect(word, setting, unit) for word, setting in scales.items() if setting is not None]
    if "exposures" in arguments and method != "semiparametric" and not any(scales.values()):
        parts.append("There is no adjustment for age, season or calendar time.")
    return list(filter(None, [*parts, *_options(arguments)]))


def _exposure(exposure: Exposure, clock: Clock) -> str:
    def windows(name: str, spans: Sequence[Window]) -> str:
        return f"{name}: {'; '.join(window_label(span, clock) for span in spans)}." if spans else ""

    parts = [
        f"Exposure “{exposure.name}” starts at {_columns(exposure.start)}"
        + (f" and ends at {_columns(exposure.end)}." if exposure.end else "."),
        windows("Windows, counted from its start", exposure.windows),
        windows("Washout, counted from its end", exposure.washout),
        windows("Control windows", exposure.control),
        "Each dose has its own effects." * exposure.by_dose,
        f"Each level of {_columns(exposure.by)} has its own effects." if exposure.by else "",
        f"The effect is per unit of {_columns(exposure.value)}." if exposure.value else "",
        f"The risk after exposure is {_spline(exposure.spline)}." if exposure.spline else "",
        f"Its terms have a {exposure.penalty.kind} penalty." if exposure.penalty else "",
        f"Where the windows of two doses overlap, {_OVERLAP[exposure.overlap]}.",
    ]
    return " ".join(filter(None, parts))


def _time_effect(word: str, setting: Any, unit: str) -> str:
    if isinstance(setting, Spline):
        how = f"by {_spline(setting)}"
    elif setting.quantiles:
        how = f"in up to {setting.quantiles} groups with about as many events in each"
    elif setting.every:
        how = (
            f"in groups of {'one ' + setting.every if isinstance(setting.every, str) else _text(setting.every) + unit}"
        )
    else:
        cuts = list(map(_text, setting.cuts))
        how = (
            f"in groups cut at {_and(cuts if len(cuts) <= 12 else [*cuts[:3], '...', cuts[-1]])}"
            if cuts
            else "in one group"
        )
    apart = f", separately for each level of {_columns(setting.by)}" if setting.by else ""
    return f"{word} is adjusted for {how}{apart}."


def _options(arguments: Mapping[str, Any]) -> Iterable[str]:
    if "formula" in arguments:
        yield f"The formula is “{arguments['formula']}”."
    for pair in arguments.get("interactions") or ():
        yield f"There is an interaction of {_and(list(map(str, pair)))}."
    if "delta" in arguments:
        yield f"Dependence has a {arguments['kernel']} kernel of width {_text(arguments['delta'])}."
    if covariates := listed(arguments.get("covariates")):
        yield f"The end of observation may depend on {_columns(covariates)}."
    if arguments.get("truncate"):
        yield "The next dose that was seen ends the windows of the one before, as in R's SCCS."
    if arguments.get("handover") == "window":
        yield "A dose's risk goes on after the next is given, until that dose's first window."
    if arguments.get("likelihood") == "cox":
        yield "The likelihood is Cox's."
    if arguments.get("censored") is False:
        yield "Only subjects with an event are used."
    if arguments.get("firth"):
        yield "The likelihood has Firth's penalty, which reduces bias when events are few."


def _spline(spline: Spline) -> str:
    limit = "a cubic spline with" if spline.penalty is None else "a penalised cubic spline with at most"
    return f"{limit} {spline.df} degrees of freedom"


def _columns(names: str | Sequence[str]) -> str:
    quoted = [f"“{name}”" for name in listed(names)]
    return f"column{'s' * (len(quoted) > 1)} {_and(quoted)}"


def _and(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def _text(value: Any) -> str:
    return number_text(value) if isinstance(value, int | float) else str(value)
