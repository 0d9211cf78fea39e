"""Every possible case is entered, weighted by its chance. An unbiased estimator then returns the truth."""

import warnings
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import sccsjax as sccs
from tests.crossed.compare import match_curves, match_rows
from tests.crossed.forms import Form, fit_study
from tests.reference import Case, Dose, Risk, Study
from tests.reference.methods import Model, closeness, design_of

PEOPLE = [
    Case([(1, 50)], [], {"v": [Dose(8, 40, "a", 2.0), Dose(15, 21, "b", 1.0), Dose(27, 44, "a", 0.5)]}, -300, "f"),
    Case([(1, 20), (26, 50)], [], {"v": [Dose(-2, 9, "b", 1.0), Dose(10, 30, "a", 3.0)]}, -315, "m"),
    Case([(5, 50)], [], {"v": [Dose(30, 33, "b", 1.5), Dose(36, 38, "b", 1.0)]}, -290, "m"),
    Case([(1, 45)], [], {"v": []}, -308, "f"),
]
INFECTIONS = [
    [Dose(15, None, "a", 1.0), Dose(24, None, "b", 2.0)],
    [Dose(-4, None, "a", 2.0), Dose(22, None, "b", 0.5), Dose(33, None, "b", 1.0)],
    [Dose(5, None, "b", 1.0), Dose(28, None, "a", 1.5)],
    [Dose(12, None, "a", 3.0)],
]
"""On the day of a dose, in its windows and just before it; before observation, on its first day and between spells."""
INFECTED = [replace(one, doses=one.doses | {"w": doses}) for one, doses in zip(PEOPLE, INFECTIONS, strict=True)]
AGE = {"age": {"cuts": [320, 338]}}
SMOOTH_AGE = {"age": {"df": 2, "reference": 330}}
VACCINE = Risk("v", [(0, 4), (5, 17)])
"""Its windows reach past the next dose."""
DRUG = Risk("v", [(0, "end")], eras=True, washout=[(1, 5)])
SMOOTH = Risk("v", [(0, 17)], spline={"df": 4})
FORM, DEPENDENCE = Form(births=True), 0.9


def one_event(person, rate, options):
    return [(replace(person, events=[day]), chance) for day, chance in zip(person.days.tolist(), rate, strict=True)]


def one_event_that_stops_doses(person, rate, options):
    def stopped(case):
        return {name: [dose for dose in doses if dose.start <= case.events[0]] for name, doses in case.doses.items()}

    return [(replace(case, doses=stopped(case)), chance) for case, chance in one_event(person, rate, options)]


def one_or_two_events(person, rate, options):
    """On distinct days, with a pair's chance in proportion to its two rates and H."""
    possible = one_event(person, rate, options)
    for (s, first), (t, second) in combinations_with_replacement(zip(person.days.tolist(), rate, strict=True), 2):
        if s < t:
            h = np.exp(DEPENDENCE * closeness(t - s, **options))
            possible.append((replace(person, events=[s, t]), first * second * h / 20))
    return possible


def two_events_at_any_times(person, rate, options):
    """One pair of times stands for each polygon that the days and the band's edge cut from the plane."""
    possible = []
    for (s, first), (t, second) in combinations_with_replacement(zip(person.days.tolist(), rate, strict=True), 2):
        for times in ([s - 0.75, t - 0.25], [s - 0.25, t - 0.75])[: 1 + (s < t)]:
            h = np.exp(DEPENDENCE * closeness(times[1] - times[0], **options))
            possible.append((replace(person, events=times), first * second * h))
    return possible


def one_event_that_may_end_observation(person, rate, options):
    """Six in ten die, after an exponential wait, or with `regress` more the older they are.

    As in the model, a wait of no days counts as one.
    """
    possible, ((first, last),) = [], person.spells
    for case, chance in one_event(person, rate, options):
        ends = np.arange(case.events[0], last + 1)
        fatal = expit((case.events[0] - case.birth - 330) / 20) if options.get("regress") else 0.6
        waiting = fatal * np.exp(-np.maximum(ends - case.events[0], 1) / 25)
        for end, share in zip(ends.tolist(), waiting / 25, strict=True):
            possible.append((replace(case, spells=[(first, end)], censored=True), chance * share))
        possible.append((case, chance * (1 - fatal + waiting[-1])))
    return possible


def study_of(method, risk, scales=AGE, people=PEOPLE, **options):
    return Study(method, people, [risk], scales, options)


def with_infection(*windows, **options):
    risks = [Risk(name, [window]) for name, window in zip("vw", windows, strict=True)]
    return Study("event_dependent_exposure", INFECTED, risks, AGE, options)


def errors_of(study, possible_cases, form=FORM):
    """The estimates less the truth, for each step and each day of each curve."""
    design = design_of(study, [(person, person.days) for person in study.cases])
    truth = np.resize([1.1, 0.5, -0.4, 0.7, 0.3], sum(block.width for block in design.blocks))
    possible = [
        entry
        for person in study.cases
        for entry in possible_cases(person, np.exp(design(person, person.days) @ truth), study.options)
    ]
    largest = max(chance for _, chance in possible)
    cases = [replace(case, weight=round(1e8 * chance / largest)) for case, chance in possible]
    fit = fit_study(replace(study, cases=cases), form)
    # Events on everyone's first and last days give the reference's terms the range that the truth has.
    model = Model(replace(study, method="standard", cases=[replace(p, events=[p.days[-1]]) for p in study.cases]))
    truth = np.r_[truth, [DEPENDENCE] * ("delta" in study.options)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sccs.SccsWarning)
        rows, terms = match_rows(model, fit.table())
        curves = [curve["estimate"] - weights @ truth for _, _, curve, weights in match_curves(model, form, fit)]
    return np.concatenate([fit.estimates.to_numpy()[rows] - truth[terms], *curves])


STACKED = {
    "windows past the next dose": (VACCINE, AGE),
    "by dose": (Risk("v", [(0, 17)], by_dose=True), {"age": {"cuts": [330]}}),
    "by brand, with a lag": (Risk("v", [(3, 17)], by="brand"), AGE),
    "quantities": (replace(VACCINE, value=True), AGE),
    "splines": (SMOOTH, SMOOTH_AGE),
}
WITH_INFECTION = {
    "windows past the next dose": with_infection((0, 17), (2, 12)),
    "handed over at the window": with_infection((3, 17), (4, 14), handover="window"),
    "truncated by no dose of their own": with_infection((0, 5), (0, 8), truncate=True),
    "a third exposure, and every kind of term": Study(
        "event_dependent_exposure",
        [replace(one, doses=one.doses | {"x": doses}) for one, doses in zip(INFECTED, INFECTIONS[::-1], strict=True)],
        [
            Risk("v", [(0, 17)], by_dose=True),
            replace(VACCINE, name="w", value=True),
            replace(SMOOTH, name="x", by="brand"),
        ],
        AGE,
    ),
}
EXACT = {
    "standard": (study_of("standard", DRUG), one_event),
    "standard, quantities that add": (study_of("standard", replace(DRUG, value=True, overlap="multiply")), one_event),
    "standard, splines": (study_of("standard", replace(SMOOTH, overlap="multiply"), SMOOTH_AGE), one_event),
    "scri": (study_of("scri", replace(VACCINE, control=[(-20, -3)])), one_event),
    **{
        f"event-dependent exposure, {name}": (study_of("event_dependent_exposure", *model), one_event_that_stops_doses)
        for name, model in STACKED.items()
    },
    **{f"vaccine and infection, {name}": (study, one_event_that_stops_doses) for name, study in WITH_INFECTION.items()},
    **{
        f"conditional, {kernel}": (study_of("conditional_dependence", DRUG, delta=3, kernel=kernel), one_or_two_events)
        for kernel in ("step", "gaussian")
    },
    "event-dependent exposure, handed over at the window": (
        study_of("event_dependent_exposure", Risk("v", [(3, 17)]), handover="window"),
        one_event_that_stops_doses,
    ),
    "diagonal, gaussian": (study_of("diagonal_dependence", DRUG, delta=2, kernel="gaussian"), one_or_two_events),
}


@pytest.mark.parametrize("name", EXACT)
def test_the_truth_comes_back(name):
    assert_allclose(errors_of(*EXACT[name]), 0, atol=1e-5)


def test_the_step_kernel_in_continuous_time():
    study = study_of("diagonal_dependence", DRUG, people=PEOPLE[:2], delta=3)
    assert_allclose(errors_of(study, two_events_at_any_times, replace(FORM, times="fractional")), 0, atol=1e-5)


def test_the_semiparametric_model_allows_any_age_effect():
    def at_any_rate(person, rate, options):
        return one_event(person, rate * (2 + np.sin(person.days - person.birth)), options)

    assert_allclose(errors_of(study_of("semiparametric", DRUG, {}), at_any_rate), 0, atol=1e-5)


def test_truncation_is_exact_only_if_no_window_reaches_the_next_dose():
    short, long = (
        errors_of(study_of("event_dependent_exposure", risk, truncate=True), one_event_that_stops_doses)
        for risk in (Risk("v", [(0, 1), (2, 5)]), VACCINE)
    )
    assert_allclose(short, 0, atol=1e-5)
    assert np.abs(long).max() > 0.05


@pytest.mark.parametrize("regress", [False, True])
def test_event_dependent_observation(regress):
    """Stage 1 has a density where the ends are whole days, so the truth comes back only nearly."""
    people = [person for person in PEOPLE if len(person.spells) == 1]
    study = study_of("event_dependent_observation", VACCINE, people=people, mixture="weibull_wait", regress=regress)
    assert_allclose(errors_of(study, one_event_that_may_end_observation), 0, atol=0.03)
