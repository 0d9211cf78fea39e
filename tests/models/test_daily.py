"""Daily series: what is refused, what is left out, and how the settings work with the other methods and features."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import sccsjax as sccs
from sccsjax.api.fit import analysis_of
from sccsjax.api.identity import data_digest
from sccsjax.api.study import Study
from sccsjax.simulate.fitting import block_model

RNG = np.random.default_rng(5)
DAYS = pd.DataFrame({"city": np.repeat(["a", "b"], 366), "date": np.tile(pd.date_range("2020-01-01", periods=366), 2)})
DAYS = DAYS.assign(x=RNG.normal(size=732).round(2), z=RNG.normal(size=732), sick=RNG.integers(0, 2, 732))
DAYS["y"] = RNG.poisson(3 * np.exp(0.3 * DAYS.x) * RNG.gamma(3, 1 / 3, 732))
SERIES = DAYS.drop(columns=["y", "sick"])
CASES = DAYS.loc[DAYS.index.repeat(DAYS.y), ["city", "date"]].reset_index(drop=True)
CASES = CASES.assign(sex=RNG.choice(["f", "m"], len(CASES)), heart=RNG.integers(0, 2, len(CASES)))
LAYOUT = {"stratum": "city", "time": "date", "stratify": "year month weekday"}


def counts(frame=DAYS, **settings):
    return sccs.Strata(frame, **LAYOUT | {"outcome": "y"} | settings)


def dates(frame=CASES, **settings):
    return sccs.Strata(frame, **LAYOUT | {"daily": SERIES} | settings)


def poisson(strata, formula="lag(x, 0:1)", **settings):
    return sccs.conditional_poisson(strata, formula, **settings)


def assert_same(fit, other):
    assert_allclose(fit.table()[["estimate", "std_error"]], other.table()[["estimate", "std_error"]], rtol=1e-6)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: counts(stratum=None), "'date' repeats within a place"),
        (lambda: counts(stratify="year moth"), "Did you mean 'month'"),
        (lambda: counts(time=None), "Name their column as `time`"),
        (lambda: counts(DAYS.assign(date=DAYS.index)), "stratify needs dates"),
        (lambda: counts(DAYS.assign(city=DAYS.city.mask(DAYS.index == 3))), "'city' is blank"),
        (lambda: counts(outcome=None), "'outcome'.*'daily'"),
        (lambda: counts(stratum=None, stratify=None), "'stratum'.*'stratify'"),
        (lambda: counts(event="date"), "need a daily series"),
        (lambda: dates(stratify=None), "needs its strata"),
        (lambda: dates(weight="heart"), "take no `weight`"),
        (lambda: dates(daily=SERIES[30:]), "not a day of the place's daily series.*drop_blanks"),
        (lambda: dates(daily=SERIES[:366], drop_blanks=True), "place has no daily series.*place b"),
        (lambda: dates(daily=pd.concat([SERIES, SERIES[:1]])), "repeats within a place"),
        (lambda: dates(daily={"a": SERIES}, stratum=None), "name the cases' place"),
        (lambda: poisson(dates(), "x:sex"), "describes cases.*`stratum`"),
        (lambda: poisson(counts(DAYS.assign(x=DAYS.x.mask(DAYS.index == 9)))), "'x' is blank.*drop_blanks"),
        (lambda: poisson(counts(drop_blanks=True), "log(lag(x))"), "not a finite number"),
        (lambda: poisson(counts(), "x + lag(y)"), "has the outcome"),
        (lambda: poisson(counts(), "lag(x, 400)"), "no row has another of its place at lag 400"),
        (lambda: poisson(counts(), "ns(lag(x, 0:2), 3)"), "Put the rest inside"),
        (lambda: poisson(counts(stratify=None, stratum=["city", "sick"])), "as `place`"),
        (lambda: poisson(counts(stratify=None, place=[])), "repeats within a place"),
        (lambda: poisson(counts(), cluster="date"), "has to hold whole strata"),
        (lambda: poisson(counts(DAYS.assign(w=2), weight="w"), cluster="month"), "cannot be combined with `weight`"),
        (lambda: poisson(counts(), cluster="month", overdispersed=True), "Choose one"),
        (lambda: poisson(counts(), tests=["z"]), "tests has 'z'"),
        (lambda: poisson(counts(), curves={"z": {}}), "no column or term 'z'"),
        (lambda: poisson(counts(), curves={"x": {"ref": 1}}), "takes `reference` and `at`"),
        (lambda: poisson(counts(), "x * z", curves={"x": {}}), "changes with the quantity z"),
        (lambda: poisson(counts(), "I(x * z)", curves={"x": {}}), "shares a function with z"),
        (lambda: poisson(counts(), "log(x + 9)", curves={"x": {"at": -9.5}}), "has no value at some points"),
        (lambda: sccs.conditional_logit(dates(), "x"), "Use conditional_poisson"),
        (lambda: sccs.conditional_logit(counts(), "x"), "not 0 or 1"),
        (lambda: sccs.conditional_logit(counts(outcome="sick"), "x + offset(z)"), "takes no offset"),
        (lambda: sccs.case_crossover(counts(outcome="sick"), "x"), "use conditional_poisson"),
        (lambda: sccs.case_time_control(counts(exposure="sick"), "x"), "use conditional_poisson"),
    ],
)
@pytest.mark.filterwarnings("ignore:The ratios of x go beyond")
def test_refusals(attempt, message):
    with pytest.raises(sccs.InputError, match=message):
        attempt()


@pytest.mark.parametrize(("data", "model"), [(LAYOUT, {}), ({"stratum": "city"}, {"overdispersed": True})])
def test_a_simulation_study_refuses_what_it_would_pool_or_ignore(data, model):
    study = {"method": "conditional_poisson", "data": data | {"outcome": "y"}, "model": model | {"formula": "x"}}
    with pytest.raises(sccs.InputError, match="a simulation study"):
        block_model(Study.read(study), DAYS)


def test_doubtful_series_are_warned_of():
    with pytest.warns(sccs.SccsWarning, match="have gaps.*days with no events"):
        counts(DAYS[DAYS.y > 0])
    with pytest.warns(sccs.SccsWarning, match="different years"):
        counts(DAYS.assign(date=DAYS.date + pd.Timedelta(days=9)), stratify="month weekday")


def test_a_lag_does_not_reach_across_a_winter():
    summers = DAYS[:366][lambda frame: frame.date.dt.month.isin([6, 7, 9])]
    step = poisson(counts(summers, stratum=None)).attrition.iloc[1]
    lost = summers.y[summers.date.isin(pd.to_datetime(["2020-06-01", "2020-09-01"]))].sum()
    assert (step.step, step.events_left_out) == ("2 rows that a lag leaves blank", lost)


def test_a_row_with_no_outcome_still_gives_its_lag():
    unknown = DAYS.date == "2020-01-01"
    fit = poisson(counts(DAYS.assign(y=DAYS.y.mask(unknown | (DAYS.index == 40))), drop_blanks=True))
    assert fit.attrition.step[1:3].tolist() == ["2 rows that a lag leaves blank", "1 row with a blank value"]
    by_hand = DAYS.assign(before=DAYS.x.shift())[~unknown].drop(index=40)
    with pytest.warns(sccs.SccsWarning, match="gaps"):
        assert_same(fit, poisson(counts(by_hand), "x + before"))


def test_cases_outside_the_series_are_counted_on_request():
    later = SERIES.date >= "2020-02-01"
    fit = poisson(dates(CASES.assign(date=CASES.date.mask(CASES.index == 0)), daily=SERIES[later], drop_blanks=True))
    step = fit.attrition.iloc[1]
    assert (step.step, step.events_left_out) == ("cases on no day of the daily series", DAYS.y[~later].sum())
    assert_same(fit, poisson(counts(DAYS[later])))


def test_case_dates_are_conditional_logistic_regression_with_a_set_for_each_case():
    def keyed(frame):
        return frame.assign(month=frame.date.dt.month, weekday=frame.date.dt.day_of_week)

    sets = keyed(CASES).reset_index().merge(keyed(SERIES), on=["city", "month", "weekday"])
    sets["is_case"] = sets.date_x == sets.date_y
    logit = sccs.conditional_logit(sccs.Strata(sets, stratum="index", outcome="is_case"), "x + z")
    assert_same(poisson(dates(), "x + z"), logit)
    clustered = sccs.conditional_logit(sccs.Strata(sets, stratum="index", outcome="is_case"), "x + z", cluster="month")
    assert_same(poisson(dates(), "x + z", cluster="month"), clustered)


def test_a_study_file_finds_a_table_for_each_place(tmp_path):
    CASES.to_csv(tmp_path / "cases.csv", index=False)
    SERIES[:366].drop(columns="city").to_csv(tmp_path / "a.csv", index=False)
    SERIES[366:].to_parquet(tmp_path / "b.parquet")
    data = "\n".join(f'{key} = "{value}"' for key, value in LAYOUT.items())
    (tmp_path / "study.toml").write_text(
        f'method = "conditional_poisson"\nmodel.formula = "lag(x, 0:1)"\n[data]\nfile = "cases.csv"\n{data}\n'
        'daily = { a = "a.csv", b = "b.parquet" }'
    )
    assert_same(sccs.fit_study(tmp_path / "study.toml"), poisson(counts()))


def test_groups_of_cases_share_a_series_in_each_and_in_an_interaction():
    data = LAYOUT | {"file": CASES, "daily": SERIES, "stratum": ["city", "sex"]}
    study = {"method": "conditional_poisson", "data": data, "model": {"formula": "lag(x, 0:1)", "overdispersed": True}}
    each = sccs.fit_each(study, outcomes="heart", by="sex")
    curves = poisson(dates(stratum=["city", "sex"], outcome="heart"), "x:sex").cumulative("x").set_index("label")
    for sex, rows in each.groupby("sex"):
        alone = dates(CASES[(CASES.sex == sex) & (CASES.heart == 1)])
        columns = ["estimate", "std_error"]
        assert_allclose(rows[columns], poisson(alone, overdispersed=True).table()[columns], rtol=1e-6)
        assert_allclose(curves.loc[sex, columns].astype(float), poisson(alone, "x").table()[columns].iloc[0], rtol=1e-5)


def test_weights_are_repeated_places():
    weighted = poisson(counts(DAYS.assign(w=1 + (DAYS.city == "b")), weight="w"), "ns(lag(x), 2)", overdispersed=True)
    repeated = poisson(counts(pd.concat([DAYS, DAYS[366:].assign(city="c")])), "ns(lag(x), 2)", overdispersed=True)
    assert_same(weighted, repeated)
    assert repr(weighted) == repr(repeated)


@pytest.mark.parametrize("method", ["conditional_logit", "case_crossover", "case_time_control"])
@pytest.mark.filterwarnings("ignore:The formula does not use")
def test_a_subject_s_periods_have_lags_and_clusters(method):
    frame = DAYS.assign(set=DAYS.index // 4, t=DAYS.index % 4, y=DAYS.index % 4 == 3, before=DAYS.x.shift())

    def fit(frame, formula, **settings):
        strata = sccs.Strata(frame[::-1], stratum="set", outcome="y", time="t", exposure="sick")
        return getattr(sccs, method)(strata, formula, **settings)

    formula = "" if method == "case_time_control" else "z + "
    clustered, by_hand = fit(frame, formula + "lag(x)", cluster="set"), fit(frame[frame.t > 0], formula + "before")
    assert_allclose(clustered.covariance(), by_hand.covariance("sandwich"), rtol=1e-6)


def test_the_bootstrap_draws_whole_clusters():
    """Each cluster is a stratum and its copy, so a replicate is the same as one of the strata alone."""
    once = DAYS.assign(set=DAYS.index // 4)[:364]
    twice = sccs.Strata(pd.concat([once, once.assign(city="c")]), stratum=["city", "set"], outcome="y")
    plain = poisson(sccs.Strata(once, stratum="set", outcome="y"), "x + z")
    clustered = poisson(twice, "x + z", cluster="set")
    assert_allclose(clustered.covariance(), plain.covariance("sandwich"), rtol=1e-6)
    assert_allclose(*(fit.bootstrap(8, seed=1).estimates for fit in (clustered, plain)), atol=1e-5)


def test_a_cluster_may_hold_strata_with_one_outcome_and_with_several():
    once = DAYS.assign(set=DAYS.index // 4)
    plain, clustered = (
        sccs.conditional_logit(sccs.Strata(frame, stratum=["city", "set"], outcome="sick"), "x + z", cluster=cluster)
        for frame, cluster in ((once[:364], None), (pd.concat([once[:364], once[:364].assign(city="c")]), "set"))
    )
    assert_allclose(clustered.covariance(), plain.covariance("sandwich"), rtol=1e-6)


def test_two_clusters_give_no_interval():
    fit = poisson(counts(), cluster="city", tests=["x"], curves={"x": {}})
    assert set(fit.table().status) == {"too few cases for the sandwich"}
    with pytest.warns(sccs.SccsWarning, match="no test of x|no interval there"):
        assert "clusters of city" in repr(fit)


def test_a_dispersion_scales_tests_between_fits_and_profiles():
    large, small = (poisson(counts(), formula, overdispersed=True) for formula in ("x + z", "x"))
    plain = small.likelihood_ratio_test(large, "wald").statistic
    assert small.likelihood_ratio_test(large).statistic == pytest.approx(plain / large.dispersion)
    bound = np.log(large.table(interval="profile").upper[1])
    fall = large.log_likelihood - large.hold({1: bound}).log_likelihood
    assert 2 * fall / large.dispersion == pytest.approx(stats.chi2.ppf(0.95, 1), rel=1e-4)
    with pytest.raises(sccs.NotApplicableError, match="only one of these fits"):
        large.likelihood_ratio_test(poisson(counts(), "x"))
    for other in ("lag(x)", "x + offset(z)"):
        with pytest.raises(sccs.NotApplicableError, match="Lags, offsets and clusters count"):
            large.likelihood_ratio_test(poisson(counts(), other, overdispersed=True))


def test_linear_lags_add_up():
    fit = poisson(counts())
    running = fit.cumulative("x")
    assert running[["value", "reference", "lag"]].to_numpy().tolist() == [[1, 0, 0], [1, 0, 1]]
    assert_allclose(running.iloc[1, 3:].astype(float), fit.contrast([1, 1]))
    assert_allclose(fit.curve("lag(x,0:1)", reference=1, at=3, lags=1).estimate, 2 * fit.estimates.iloc[1])
    with pytest.raises(sccs.InputError, match=r"lags \[0, 1\] alone"):
        fit.curve("x", lags=2)


@pytest.mark.parametrize(
    "formula",
    ["poly(x, 2)", "bs(x, df=2, degree=1)", "cr(x, 2)", "cc(x, 2)", "scale(x) + factor(x > quantile(x, 0.9))"],
)
def test_a_curve_goes_through_the_fitted_rates(formula):
    fit = poisson(counts(), formula)
    rows = fit.residuals().join(DAYS.x)
    rows = rows[rows.stratum == rows.stratum[rows.x.idxmax()]]
    curve = fit.curve("x", reference=rows.x.iloc[0], at=rows.x)
    assert_allclose(curve.ratio, rows.expected / rows.expected.iloc[0])


def test_the_digest_has_the_days_behind_a_lag_and_the_clusters():
    def digest(frame):
        return data_digest(analysis_of(poisson(counts(frame, drop_blanks=True), cluster="group")).call)

    frame = DAYS.assign(y=DAYS.y.mask(DAYS.index == 0), group=DAYS.date.dt.month)
    assert digest(frame) == digest(frame[::-1])
    assert digest(frame) != digest(frame.assign(x=frame.x.mask(frame.index == 0, 9)))
    assert digest(frame) != digest(frame.assign(group=frame.group // 2))


def test_a_blank_cause_takes_its_case_and_not_its_day():
    unknown = CASES.index % 20 == 0
    fit = poisson(dates(CASES.assign(heart=CASES.heart.mask(unknown)), outcome="heart", drop_blanks=True))
    assert_same(fit, poisson(dates(CASES[~unknown & (CASES.heart == 1)])))
    assert f"{unknown.sum()} cases with a blank outcome" in fit.attrition.step.tolist()


def test_copies_of_a_series_count_once_in_a_quantile():
    wards = CASES.assign(ward=np.where(CASES.city == "a", CASES.index % 5, 0))
    by_ward = poisson(dates(wards, stratum=["city", "ward"]), "z + I(x > quantile(x, 0.9))")
    assert by_ward.table().events[1] == DAYS.y[DAYS.x > DAYS.x.quantile(0.9)].sum()
    assert_same(by_ward, poisson(dates(), f"z + I(x > {DAYS.x.quantile(0.9)})"))


def test_days_outside_the_period_only_give_lags():
    period = ["2020-05-15", "2020-09-15"]
    cases, studied = CASES[CASES.date.between(*period)], DAYS.date.between(*period)
    with pytest.warns(sccs.SccsWarning, match="give the days of the study as `period`"):
        dates(cases)
    formula = "lag(x, 1) + I(z > quantile(z, 0.8))"
    by_hand = DAYS.assign(before=DAYS.groupby("city").x.shift())[studied]
    expected = poisson(counts(by_hand), formula.replace("lag(x, 1)", "before"))
    for strata in (dates(cases, period=period), dates(period=period), counts(period=[period])):
        assert_same(fit := poisson(strata, formula), expected)
    assert f"{(~studied).sum()} rows outside the study period" in fit.attrition.step.tolist()


def test_a_curve_keeps_to_the_strata_analysed():
    cold = SERIES.assign(x=SERIES.x - 20 * (SERIES.date.dt.month < 3))
    fit = poisson(dates(CASES[CASES.date.dt.month >= 3], daily=cold), "ns(x, 2)")
    assert fit.curve("x").value.min() > -5
    with pytest.warns(sccs.SccsWarning, match="go beyond the values"):
        fit.curve("x", at=-15)


def test_subgroups_have_the_ratios_that_curves_ask_for():
    cases = CASES.assign(old=CASES.heart == 1)
    data = LAYOUT | {"file": cases, "daily": SERIES, "stratum": ["city", "old"]}
    model = {"formula": "lag(x, 0:1)", "curves": {"x": {"at": 2}}}
    study = {"method": "conditional_poisson", "data": data, "model": model}
    expected = np.exp(2 * poisson(dates(cases[cases.old])).estimates.sum())
    each = sccs.fit_each(study, by="old").query("label == '2 against 0'")
    variants = sccs.fit_study(study | {"variant": [{"name": "old", "subgroup": {"old": True}}]}).sensitivity()
    assert_allclose([each.ratio.iloc[-1], variants.ratio.iloc[-1]], expected, rtol=1e-6)
