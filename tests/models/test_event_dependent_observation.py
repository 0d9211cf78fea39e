"""Event-dependent observation, against SciPy's distributions, a day-by-day likelihood and a known truth."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import sccsjax as sccs
from sccsjax.api.fit import analysis_of
from sccsjax.api.summarising import summarise
from sccsjax.likelihoods.mixtures import log_gamma_tail
from sccsjax.output.fit_file import dumps
from sccsjax.packing.ends import sums_over_waits

FIRST, DAYS = 25_000, 730
DRUG = sccs.Exposure("drug", start="dose", windows=[(0, 3), (4, 60)])
AGE = sccs.Groups([FIRST + 365])
TRUTH = np.log([8, 2])


def simulated(seed, cases=600, fatal=0.5, mean_wait=40.0, yearly_hazard=0.05):
    """Doses come early. A share of events is fatal after an exponential wait; others leave at a constant hazard."""
    rng = np.random.default_rng(seed)
    day, dose = np.arange(DAYS), rng.integers(0, 200, 4 * cases)
    since = day - dose[:, None]
    rate = np.select([since < 0, since <= 3, since <= 60], [1, 8, 2], 1) * np.where(day < 365, 1, 1.3)
    # People become cases in proportion to their total rate, if they are still observed at the event.
    event = (rate.cumsum(1) < rng.uniform(0, rate.sum(1).max(), (len(dose), 1))).sum(1)
    sex, leaves = rng.choice(["f", "m"], len(dose)), rng.exponential(365.25 / yearly_hazard, len(dose)).astype(int)
    dies = event + np.rint(rng.exponential(mean_wait, len(dose))).astype(int)
    end = np.minimum(np.where(rng.random(len(dose)) < fatal, dies, leaves), DAYS - 1)
    frame = pd.DataFrame({"start": 0, "end": end, "event": event, "dose": dose}) + FIRST
    frame = frame.assign(censored=(end < DAYS - 1).astype(int), sex=sex)[event <= np.minimum(leaves, DAYS - 1)]
    return frame[:cases].rename_axis("case").reset_index()


def fitted(frame, mixture="weibull_wait", age=AGE, **settings):
    series = sccs.CaseSeries(frame, censored="censored")
    return sccs.event_dependent_observation(series, DRUG, age=age, mixture=mixture, **settings)


def end_likelihood(mixture, parameters, event, end, censored):
    logit, log_mean, log_scale, log_shape = parameters
    shape, scale, share = np.exp(5 - np.logaddexp(0, 20 - 4 * log_shape) / 4), np.exp(log_scale), special.expit(logit)
    late = stats.weibull_min(shape, scale=scale) if "weibull" in mixture else stats.gamma(shape, scale=scale / shape)
    early, wait = stats.expon(scale=np.exp(log_mean)), np.maximum(end - event, 1) / 365.25
    entry = event / 365.25 * ("age" in mixture)
    density = share * early.pdf(wait) + (1 - share) * np.exp(late.logpdf(entry + wait) - late.logsf(entry))
    survival = share * early.sf(wait) + (1 - share) * np.exp(late.logsf(entry + wait) - late.logsf(entry))
    return np.where(censored, density, survival)


def parameters_of(fit, frame):
    coefficients = fit.notes["chosen mixture"].set_index("covariate")
    columns = np.c_[np.ones(len(frame)), frame.sex == "m"][:, : len(coefficients)]
    return (columns @ coefficients.to_numpy()).T


@pytest.fixture(scope="module")
def frame():
    return simulated(1)


@pytest.mark.parametrize(
    ("mixture", "covariates"), [("weibull_age", ()), ("weibull_wait", "sex"), ("gamma_age", ()), ("gamma_wait", ())]
)
def test_both_stages_equal_plain_likelihoods(frame, mixture, covariates):
    earlier_spell = frame.assign(start=FIRST - 30, end=FIRST - 20, event=np.nan)
    fit = fitted(pd.concat([earlier_spell, frame]), mixture, covariates=covariates)
    parameters, day = parameters_of(fit, frame), FIRST + np.r_[-30:-19, :DAYS]
    event, end, censored, dose = (frame[[name]].to_numpy() for name in ("event", "end", "censored", "dose"))
    first_stage = np.log(end_likelihood(mixture, parameters[..., None], event, end, censored)).sum()
    assert fit.notes["mixtures"].log_likelihood[0] == pytest.approx(first_stage, abs=1e-4)

    weight = end_likelihood(mixture, parameters[..., None], day, end, censored) * (day <= end)
    since = day - dose
    windows = (since >= 0) & (since <= 3), (since > 3) & (since <= 60)
    terms = np.stack(np.broadcast_arrays(*windows, day >= FIRST + 365), -1)

    def log_likelihood(theta):
        rate = weight * np.exp(terms @ theta)
        return np.log(rate[day == event] / rate.sum(1)).sum()

    theta = fit.estimates.to_numpy()
    assert fit.log_likelihood == pytest.approx(log_likelihood(theta), abs=1e-3)
    assert optimize.approx_fprime(theta, log_likelihood, 1e-6) == pytest.approx(np.zeros(3), abs=1e-3)


def test_the_lowest_aic_is_chosen_and_shown(frame):
    data = {"censored": "censored"}
    exposure = {"name": "drug", "start": "dose", "windows": [[0, 3], [4, 60]]}
    study = {"method": "event_dependent_observation", "data": data, "exposure": [exposure], "model": {"covariates": []}}
    fit = sccs.fit_study(study, frame)
    mixtures = fit.notes["mixtures"]
    assert list(mixtures.status == "chosen") == list(mixtures.aic == mixtures.aic.min())
    assert len(mixtures) == 4
    assert all(f"{aic:.2f}" in repr(fit) for aic in mixtures.aic)
    assert json.loads(dumps(summarise(analysis_of(fit))))["notes"]["mixtures"] == mixtures.to_dict("records")


def test_it_covers_the_truth_where_the_standard_fit_is_biased():
    frames = [simulated(seed) for seed in range(16)]
    tables = [fitted(frame).table()[:2] for frame in frames]
    error = np.array([table.estimate for table in tables]) - TRUTH
    standard = np.mean([sccs.standard(sccs.CaseSeries(frame), DRUG, age=AGE).estimates[:2] for frame in frames], 0)
    assert np.abs(error.mean(0)).max() < 0.1
    assert np.mean(np.abs(error) < 1.96 * np.array([table.std_error for table in tables])) >= 0.85
    assert standard[0] < TRUTH[0] - 0.2


def test_it_is_the_standard_fit_when_the_event_does_not_affect_the_end():
    frame = simulated(2, fatal=0)
    standard = sccs.standard(sccs.CaseSeries(frame), DRUG, age=AGE).estimates
    assert list(fitted(frame).estimates[:2]) == pytest.approx(list(standard[:2]), abs=0.03)
    with pytest.warns(sccs.SccsWarning, match="No case is censored"):
        assert list(fitted(frame.assign(censored=0)).estimates) == pytest.approx(list(standard), abs=1e-9)


@pytest.mark.filterwarnings("ignore:The end of observation clearly depends")  # copies make chance look like proof
def test_frequency_weights_equal_repeated_cases_over_several_shards(frame):
    repeated = pd.concat([frame] * 15).assign(case=lambda rows: np.arange(len(rows)))
    series = sccs.CaseSeries(frame.assign(n=15), censored="censored", weight="n")
    weighted = sccs.event_dependent_observation(series, DRUG, age=AGE, mixture="weibull_wait")
    assert list(fitted(repeated).estimates) == pytest.approx(list(weighted.estimates), abs=1e-4)


def test_sums_over_decades_are_accurate_and_take_few_weights():
    start, stop, asked = np.array([0, 0, 1, 7, 900]), np.array([1, 4, 20_000, 11, 15_000]), []

    def weight(_, wait):
        asked.append(len(wait))
        return np.exp(-wait / 3) + np.exp(-wait / 400) + 0.01 / np.sqrt(wait + 1)

    sums = sums_over_waits(weight, start, stop, 0.25)
    assert sum(asked) < 200
    assert sums == pytest.approx([weight(0, np.arange(*ends)).sum() for ends in zip(start, stop, strict=True)], 1e-6)


def test_the_gamma_tail_equals_scipys():
    a, x = np.meshgrid(np.geomspace(0.01, 148, 20), np.geomspace(1e-8, 500, 100))
    with jax.enable_x64():
        found = np.asarray(jax.jit(log_gamma_tail)(a, np.log(x)))
    assert found == pytest.approx(np.log(special.gammaincc(a, x)), abs=1e-7)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"mixture": "weibul_age"}, "Did you mean 'weibull_age'"),
        ({"covariates": "smoker"}, "no column 'smoker'"),
        ({"covariates": "start"}, "same for all cases"),
        ({"covariates": ["dose", "dose"]}, "collinear"),
        ({"covariates": "gap"}, "'gap' is blank"),
    ],
)
def test_bad_settings_are_refused(frame, settings, message):
    with pytest.raises(sccs.InputError, match=message):
        fitted(frame.assign(gap=frame.dose.where(frame.index > 0)), **settings)


def test_it_needs_the_censored_column_and_ages_for_a_mixture_on_age(frame):
    with pytest.raises(sccs.InputError, match="needs `censored`"):
        sccs.event_dependent_observation(sccs.CaseSeries(frame), DRUG)
    dated = frame.assign(**{name: pd.to_datetime(frame[name], unit="D") for name in ("start", "end", "event", "dose")})
    with pytest.raises(sccs.InputError, match="need ages"):
        fitted(dated, "gamma_age", age=None)
    born = sccs.CaseSeries(dated.assign(born=pd.Timestamp(0)), censored="censored", birth="born")
    fit = sccs.event_dependent_observation(born, DRUG, age=AGE, mixture="weibull_age")
    assert list(fit.estimates) == pytest.approx(list(fitted(frame, "weibull_age").estimates), abs=1e-8)
