"""Several time scales together: the trend that they share, and those that can hardly be told apart."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import sccsjax as sccs
from sccsjax.api.fit import analysis_of

pytestmark = pytest.mark.slow
DRUG = sccs.Exposure("drug", start="first", windows=[(0, 89)])
SPLINES = {"age": sccs.Spline(3), "calendar": sccs.Spline(3)}


def adults(cases=3000, years=6, trend=0.0):
    return sccs.CaseSeries(adult_frame(cases, years, trend), birth="birth")


def adult_frame(cases, years, trend=0.0):
    """The drug doubles the rate, which rises by 5% a year of age and has a hump in calendar time."""
    rng, days = np.random.default_rng(1), np.arange(365 * years)
    start = rng.integers(0, len(days) // 2, cases) * (rng.random(cases) < 0.7)
    end = np.minimum(start + len(days) * 2 // 3, days[-1])
    first, birth = rng.integers(start, end), -rng.integers(20 * 365, 70 * 365, cases)
    log_rate = np.log(2) * ((days >= first[:, None]) & (days < first[:, None] + 90)) + (0.05 + trend) * days / 365
    log_rate -= 4 * (days / len(days) - 0.5) ** 2
    observed = (days >= start[:, None]) & (days <= end[:, None])
    event = np.argmax(np.where(observed, log_rate + rng.gumbel(size=log_rate.shape), -np.inf), 1)
    times = {"start": start, "end": end, "first": first, "birth": birth, "event": event}
    frame = pd.DataFrame({name: np.datetime64("2010-01-01") + day for name, day in times.items()})
    return frame.assign(case=frame.index, sex=frame.index % 2, site=frame.index % 3)


def slope(curve):
    time = (curve.iloc[:, 0] - curve.iloc[0, 0]).to_numpy()
    return np.polyfit(time / np.timedelta64(365, "D") if time.dtype.kind == "m" else time / 365, curve.estimate, 1)[0]


@pytest.mark.parametrize("trend", [0, -0.5])
def test_age_has_the_trend_and_the_result_says_so(trend, tmp_path):
    """A fall of 0.45 a year is exp(-25) over all ages, more than a cumulative table can hold."""
    fit = sccs.standard(adults(1500, 3, trend), DRUG, **SPLINES)
    table, calendar = fit.table(), fit.curve("calendar")
    assert list(table.effect) == ["drug"] + ["age"] * 3 + ["calendar"] * 2
    assert set(table.status) == {"ok"}
    assert table.estimate[0] == approx(np.log(2), abs=3 * table.std_error[0])
    assert slope(fit.curve("age")) == approx(0.05 + trend, abs=0.12)
    assert slope(calendar) == approx(0, abs=0.01)
    hump = -4 * (np.linspace(0, 1, len(calendar)) - 0.5) ** 2
    assert np.std(calendar.estimate - hump) < 0.1
    fit.save(tmp_path / "fit.json")
    assert "share one linear trend" in str(fit) == str(sccs.load(tmp_path / "fit.json"))


def test_the_semiparametric_model_keeps_the_trend_too():
    fit = sccs.semiparametric(adults(), DRUG, calendar=sccs.Spline(3))
    assert list(fit.table().status) == ["ok"] * 3
    assert slope(fit.curve("calendar")) == approx(0, abs=0.01)
    assert fit.table().estimate[0] == approx(np.log(2), abs=3 * fit.table().std_error[0])


@pytest.mark.parametrize(("age_by", "terms"), [(None, 5), ("site", 5), ("sex", 4)])
def test_subgroups_keep_the_trends_that_can_be_told_apart(age_by, terms):
    fit = sccs.standard(adults(), DRUG, age=sccs.Spline(1, by=age_by), calendar=sccs.Spline(3, by="sex"))
    assert (fit.table().effect == "calendar").sum() == terms
    assert set(fit.table().status) == {"ok"}
    slopes = [slope(curve) for _, curve in fit.curve("calendar").groupby("label")]
    assert_allclose(slopes if age_by == "sex" else sum(slopes), 0, atol=0.01)


def test_two_splines_on_one_scale_are_refused():
    with pytest.raises(sccs.InputError, match="one scale"):
        sccs.standard(sccs.CaseSeries(sccs.demo.data()), **SPLINES)


def test_season_beside_calendar_in_one_year():
    with pytest.warns(sccs.SccsWarning, match="In 365 days .* season and calendar time are one scale"):
        fit = sccs.standard(adults(1000, 1), DRUG, season=sccs.Spline(3), calendar=sccs.Spline(2))
    assert (
        list(fit.table().status)
        == ["ok"] + ["poorly told apart from calendar"] * 3 + ["poorly told apart from season"] * 2
    )


def test_fine_groups_beside_a_smooth_age():
    with pytest.warns(sccs.SccsWarning, match="age and calendar are poorly told apart"):
        fit = sccs.standard(adults(1000, 2), DRUG, age=sccs.Spline(1), calendar=sccs.Groups(every="month"))
    assert list(fit.table().status[:2]) == ["ok", "poorly told apart from calendar"]


def test_a_chosen_penalty_leaves_a_band():
    fit = sccs.standard(adults(300, 3), DRUG, season=sccs.Spline())
    assert fit.penalties.df[0] == approx(2, abs=0.05)
    assert fit.curve("season").std_error.max() > 0.1


def test_groups_beside_a_spline_say_who_has_the_trend():
    fit = sccs.standard(adults(), DRUG, age=sccs.Groups([15_000, 20_000]), calendar=sccs.Spline(3))
    assert "finer of the two scales" in " ".join(str(fit).split())


def test_an_effect_left_with_no_terms_has_a_flat_curve():
    """A straight calendar line gives all of its trend to age."""
    fit = sccs.standard(adults(300, 3), DRUG, age=sccs.Spline(3), calendar=sccs.Spline(1))
    assert "calendar" not in set(fit.table().effect)
    assert set(fit.curve("calendar").ratio) == {1}


@pytest.mark.parametrize(("years", "trend"), [(6, 0), (3, -0.5), (1, 2)])
def test_default_steps_move_an_exposure_by_under_a_twentieth_of_its_error(years, trend):
    series = adults(1500, years, trend)
    daily = {scale: sccs.Spline(3, step=1) for scale in SPLINES}
    by_default, exact = (sccs.standard(series, DRUG, **splines).table() for splines in (SPLINES, daily))
    assert by_default.estimate[0] == approx(exact.estimate[0], abs=exact.std_error[0] / 20)


@pytest.mark.parametrize("first_age", [0, 40 * 365], ids=["infants", "a peak in adults"])
@pytest.mark.parametrize("season", [sccs.Spline(4), sccs.Groups(every="month")], ids=["spline", "months"])
def test_default_steps_follow_a_steep_age_curve_where_the_doses_are(first_age, season):
    rng, days, cases = np.random.default_rng(0), np.arange(1096), 1500
    entry = rng.integers(-1800, 700, cases)
    dose, since_entry = entry + rng.normal(60, 4, cases).astype(int), days - entry[:, None]
    log_rate = np.log(2) * ((days >= dose[:, None]) & (days <= dose[:, None] + 7)) + np.cos(2 * np.pi * days / 365)
    log_rate += 2.5 * np.exp(-((np.log((since_entry.clip(0) + 10) / 110) / 0.7) ** 2))
    event = np.argmax(np.where(since_entry >= 0, log_rate + rng.gumbel(size=log_rate.shape), -np.inf), 1)
    times = {"birth": entry - first_age, "start": entry.clip(0), "end": days[-1], "dose": dose, "event": event}
    frame = pd.DataFrame({name: np.datetime64("2012-01-01") + day for name, day in times.items()})
    series = sccs.CaseSeries(frame.assign(case=frame.index), birth="birth")
    vaccine = sccs.Exposure("vaccine", start="dose", windows=[(0, 7)])
    by_default, exact = (
        sccs.standard(series, vaccine, age=sccs.Spline(8, step=step), season=season).table() for step in (None, 1)
    )
    assert by_default.estimate[0] == approx(exact.estimate[0], abs=exact.std_error[0] / 20)


def test_the_axis_that_changes_most_often_has_daily_steps_and_a_given_step_is_kept():
    def steps(**settings):
        fit = sccs.standard(adults(300), DRUG, season=sccs.Spline(3), **settings)
        return np.diff(fit.curve("age").age).min(), len(fit.curve("season"))

    age_step, days_of_season = steps(age=sccs.Spline(3))
    assert age_step > 30 and days_of_season == 365
    assert steps(age=sccs.Spline(3, step=5)) == (5, 26)


@pytest.mark.parametrize("empty", [["2011-03", "2012-07"], ["2010-01", "2012-07"]], ids=["groups", "reference"])
def test_empty_months_cost_no_more_iterations_and_change_nothing_else(empty):
    """Their days could as well have been left out of observation."""
    months, frame = sccs.Groups(every="month"), adult_frame(2500, 3)
    frame = frame[~frame.event.dt.strftime("%Y-%m").isin(empty)]
    fit = sccs.standard(sccs.CaseSeries(frame), DRUG, calendar=months)
    rows = fit.split_rows()
    rows = rows[~rows.start.dt.strftime("%Y-%m").isin(empty)].assign(month=lambda rows: rows.start.dt.strftime("m%y%m"))
    strata = sccs.Strata(rows, stratum="case", outcome="events", time_at_risk="time_at_risk")
    without = sccs.conditional_poisson(strata, "drug_1 + month")
    assert fit.estimates.iloc[0] == approx(without.estimates.iloc[0], abs=1e-6)
    assert fit.covariance().iloc[0, 0] == approx(without.covariance().iloc[0, 0], rel=1e-4)
    solved = analysis_of(fit).solved
    assert solved.estimates.solution.iterations <= 6
    assert solved.model.fallback is not None
