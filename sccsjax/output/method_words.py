"""What each method is called, and what it does, in words."""

FLATTENED_PEAK = "A penalised spline flattens a sharp peak, and its band does not allow for that."

TITLES = {
    "standard": "Self-controlled case series",
    "scri": "Self-controlled risk interval",
    "semiparametric": "Semiparametric case series",
    "event_dependent_exposure": "Case series with event-dependent exposure",
    "event_dependent_observation": "Case series with event-dependent observation",
    "diagonal_dependence": "Case series with diagonal dependence",
    "conditional_dependence": "Case series with dependence, conditional method",
    "conditional_poisson": "Conditional Poisson regression",
    "conditional_logit": "Exact conditional logistic regression",
    "case_crossover": "Case-crossover",
    "case_time_control": "Case-time-control",
}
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


def ratio_name(method: str) -> str:
    if method in ("conditional_logit", "case_crossover", "case_time_control"):
        return "odds ratio"
    return "rate ratio" if method == "conditional_poisson" else "relative incidence"
