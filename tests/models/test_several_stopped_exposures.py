"""Event-dependent exposure with a vaccine and an infection, against the day-by-day reference."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import sccsjax as sccs
from sccsjax.inference.resampling import resampled_weights
from tests.crossed.compare import check_fit
from tests.crossed.forms import Form, exposures, fit_study, series
from tests.reference import Case, Dose, Risk, Study
from tests.reference.methods import Model
from tests.studies import simulate

FORM = Form("rows")
TOGETHER = [
    ([30, 45], [30]),
    ([30], [28, 30]),
    ([-9, 2], [-3]),
    ([10], [5, 43]),
    ([50], [50]),
    ([48, 51], [44, 51]),
    ([], [35]),
]
"""On one day, before observation, on its first day, between spells, on the event day and after it."""
CASES = [
    *(replace(c, events=[c.events[k % len(c.events)]]) for k, c in enumerate(simulate(8, 150, names="vw", spells=2))),
    *(
        Case([(10, 40), (46, 100)], [50], {"v": list(map(Dose, v)), "w": list(map(Dose, w))}, weight=2)
        for v, w in TOGETHER
    ),
]
RISKS = [Risk("v", [(2, 20)], by_dose=True), Risk("w", [(0, 27)])]
STUDY = Study("event_dependent_exposure", CASES, RISKS, {"age": {"cuts": [60]}})


@pytest.fixture(scope="module")
def fit():
    return fit_study(STUDY, FORM)


@pytest.mark.parametrize(
    "options", [{}, {"handover": "window"}, {"truncate": True}, {"solver": "reweighting"}], ids=str
)
def test_estimates_and_sandwich_are_the_references(options):
    study = replace(STUDY, risks=[replace(RISKS[0], by_dose=False), RISKS[1]], options=options)
    check_fit(study, FORM, fit_study(study, FORM))


def test_the_order_of_the_exposures_does_not_matter(fit):
    assert dict(fit_study(replace(STUDY, risks=RISKS[::-1]), FORM).estimates) == approx(dict(fit.estimates), abs=1e-8)


def test_each_exposures_later_doses_are_counted(fit):
    for name in "vw":
        later = sum(case.weight * (dose.start > case.events[0]) for case in CASES for dose in case.doses[name])
        assert f"{later} doses after the event, of exposure {name!r}" in list(fit.attrition.step)


def test_an_exposure_that_precedes_no_event_changes_nothing():
    cases = [replace(case, doses=case.doses | {"w": [Dose(case.events[0] + 1)]}) for case in CASES]
    both, alone = (fit_study(replace(STUDY, cases=cases, risks=risks), FORM) for risks in (RISKS, RISKS[:1]))
    assert both.table().status[2] == "not estimable: no time at risk"
    assert dict(both.estimates.dropna()) == approx(dict(alone.estimates), abs=1e-8)


def test_the_dose_test_compares_doses_of_one_exposure(fit):
    solution, difference = Model(STUDY).solve(), np.array([[1, -1, 0, 0]])
    test = fit.dose_test()
    assert (test.statistic, test.df) == (approx((difference @ solution.theta / solution.errors(difference))[0] ** 2), 1)


def test_an_event_under_both_is_attributed_once(fit):
    model, theta = Model(STUDY), fit.estimates.to_numpy()
    at_event = np.array([y @ x for x, y in zip(model.days.x, model.days.y, strict=True)])[:, :3]
    total = fit.attributable().query("effect == 'all exposures'").iloc[0]
    assert total.events == model.days.weight @ at_event.any(1) < model.days.weight @ at_event.sum(1)
    assert total.attributable == approx(model.days.weight @ (1 - np.exp(-at_event @ theta[:3])))


def test_a_replicate_is_the_refit(fit):
    drawn = resampled_weights(np.array([case.weight for case in CASES], float), 2, range(2))[1]
    cases = [replace(case, weight=int(weight)) for case, weight in zip(CASES, drawn, strict=True)]
    assert fit.bootstrap(2, seed=2).estimates[1] == approx(Model(replace(STUDY, cases=cases)).solve().theta, abs=1e-6)


def test_messages_name_the_exposure():
    data, (vaccine, infection) = series(STUDY, FORM), exposures(STUDY, FORM)
    with pytest.raises(sccs.InputError, match="exposure 'w': event_dependent_exposure cannot have the pre-exposure"):
        sccs.event_dependent_exposure(data, vaccine, replace(infection, windows=[(-7, -1), (0, 27)]))
    with warnings.catch_warnings(record=True, action="always") as caught:
        sccs.event_dependent_exposure(data, infection, vaccine, age=sccs.Groups([60]))
    assert ["doses of 'v' are given during" in str(warning.message) for warning in caught] == [True]
