"""A mixture for the end of observation that depends on age, against a known truth and day-by-day likelihoods."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize

import sccsjax as sccs
from tests.crossed.compare import check_fit
from tests.crossed.forms import Form, fit_study
from tests.ends import AGE, DRUG, ageing
from tests.reference import Case, Dose, Risk, Study
from tests.reference.methods import log_end_likelihood

STUDY = {
    "method": "event_dependent_observation",
    "data": {"censored": "censored"},
    "exposure": [{"name": "drug", "start": "dose", "windows": DRUG.windows}],
    "age": {"cuts": AGE.cuts},
}


def fitted(frame, mask=None, **model):
    return sccs.fit_study(STUDY | {"model": {"mixture": "weibull_wait"} | model}, frame, mask=mask)


def test_an_age_ratio_of_1_comes_back_only_with_regress():
    frame = ageing(1, 1000)
    with pytest.warns(sccs.SccsWarning, match="Set regress = true"):
        plain = fitted(frame)
    assert plain.table().upper[2] < 0.8
    assert "Set regress = true" in repr(plain)
    table = fitted(frame, regress=True).table()
    assert (table.lower < [4, 2, 1]).all() and (table.upper > [4, 2, 1]).all()


def children():
    """Seen from birth or soon after, where a log age changes fastest. Later events are more often fatal, and sooner."""
    rng, cases = np.random.default_rng(3), []
    for number in range(150):
        start, sex = int(rng.choice([0, 0, 20, 90])), "fm"[number % 2]
        event = int(rng.integers(start, 400))
        wait = rng.exponential(8) if rng.random() < event / 600 else 4000 * rng.weibull(1.5) / np.sqrt(event + 1)
        end = min(event + 1 + int(wait), 400)
        dose = Dose(event - int(rng.integers(-60, 90)))
        cases.append(Case([(start, end)], [event], {"v": [dose]}, sex=sex, weight=1 + number % 3, censored=end < 400))
    return cases


def first_stage(mixture, parameters_of, cases):
    return sum(c.weight * log_end_likelihood(mixture, parameters_of(c), c, np.array(c.events))[0] for c in cases)


@pytest.mark.parametrize("mixture", ["weibull_wait", "weibull_age"])
def test_both_stages_equal_plain_likelihoods(mixture):
    options = {"mixture": mixture, "regress": True}
    study = Study(
        "event_dependent_observation", children(), [Risk("v", [(0, 6), (7, 40)])], {"age": {"cuts": [30]}}, options
    )
    fit = fit_study(study, Form())
    check_fit(study, Form(), fit)
    table = fit.notes["chosen mixture"].set_index("covariate")
    assert list(table.index) == ["intercept", "age at event", f"log age at {'start' if 'age' in mixture else 'event'}"]
    assert (table != 0).to_numpy().tolist() == [[1, 1, 1, 1], [1, 0, 0, 0], [0, 0, 1, 1]]

    def along_slopes(steps):
        moved = table.to_numpy(copy=True)
        moved[[1, 2, 2], [0, 2, 3]] += steps
        return first_stage(mixture, lambda _: moved, study.cases)

    assert optimize.approx_fprime(np.zeros(3), along_slopes, 1e-7) == approx(0, abs=0.01)


def test_each_level_of_a_covariate_has_its_own_slopes():
    cases = [replace(case, birth=-400) for case in children()]
    options = {"mixture": "weibull_wait", "regress": True, "covariates": "sex"}
    study = Study(
        "event_dependent_observation", cases, [Risk("v", [(0, 6), (7, 40)])], {"age": {"cuts": [430]}}, options
    )
    fit = fit_study(study, Form(times="dates", births=True))
    table, (found,) = fit.notes["chosen mixture"].set_index("covariate"), fit.notes["mixtures"].itertuples()
    assert list(table.index[1::2]) == ["sex m", "sex m x age at event", "sex m x log age at event"]
    women, difference = table.to_numpy()[::2], table.to_numpy()[1::2]
    expected = first_stage("weibull_wait", lambda case: women + difference * (case.sex == "m"), cases)
    assert (found.log_likelihood, found.aic) == approx((expected, 28 - 2 * expected), abs=1e-4)


def test_an_age_at_start_that_all_share_has_no_slopes():
    fit = fitted(ageing(2, 200), mixture="weibull_age", regress=True)
    (found,) = fit.notes["mixtures"].itertuples()
    assert found.aic == approx(2 * 5 - 2 * found.log_likelihood)
    assert not fit.notes["chosen mixture"].set_index("covariate").loc["log age at start"].any()


def test_what_regress_cannot_do_is_refused():
    frame = ageing(2, 200)
    with pytest.raises(sccs.InputError, match=r"regress in \[model\] cannot be"):
        fitted(frame, regress="age")
    dated = frame.assign(**{name: pd.to_datetime(frame[name], unit="D") for name in ("start", "end", "event", "dose")})
    with pytest.raises(sccs.InputError, match="regress needs ages"):
        sccs.event_dependent_observation(sccs.CaseSeries(dated, censored="censored"), DRUG, regress=True)
