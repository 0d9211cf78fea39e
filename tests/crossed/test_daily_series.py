"""Time-stratified studies, drawn across layouts, lags, splines and variances, against a slow reference."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sccsjax as sccs
from tests.crossed.draws import seeds
from tests.reference import daily

DAILY_TERMS = {
    "lag(u, 1)": lambda s: [s.lag(s.u, 1)],
    "moving_average(u, 0:2)": lambda s: [s.mean(s.u, range(3))],
    "lag(u > 0, -1)": lambda s: [s.lag(np.where(np.isnan(s.u), np.nan, s.u > 0), -1)],
}
DAILY_RESPONSES = {
    "lag(x, c(0, 1, 2, 7))": lambda s: ([s.lag(s.x, k) for k in (0, 1, 2, 7)], lambda v: [v] * 4),
    "ns(moving_average(x, 0:3), df=4)": lambda s: daily.splines([s.mean(s.x, range(4))], 4),
    "lag(ns(x, df=2), 0:1)": lambda s: daily.splines([s.x, s.lag(s.x, 1)], 2, knots_from=s.x),
    "ns(x, 2) + ns(lag(x, 3), 2)": lambda s: daily.splines([s.x, s.lag(s.x, 3)], 2),
    "ns(lag(x), df=4, Boundary.knots=c(-1, 1.5))": lambda s: daily.splines([s.lag(s.x, 1)], 4, bounds=(-1, 1.5)),
}
"""Each has four columns, so that all studies share their kernels; and their values where x stays at one value."""
DAILY_FORMS = ("counts", "cases", "cases by place", "columns")


def draw_days(rng, has_blanks):
    """Two places over a new year, whose series start on different days and have gaps."""
    days = [pd.date_range(first, periods=200) for first in ("2019-10-20", "2019-11-03")]
    frame = pd.DataFrame({"city": np.repeat(["east", "west"], 200), "date": np.concatenate(days)})
    frame = frame[rng.random(400) > 0.02]
    rows = len(frame)
    frame = frame.assign(x=rng.normal(size=rows).round(1), u=rng.normal(size=rows), size=rng.uniform(1, 2, rows))
    frame["y"] = rng.poisson(rng.choice([0.4, 6]) * frame["size"] * np.exp(0.2 * frame.x) * rng.gamma(5, 0.2, rows))
    if has_blanks:
        frame[["x", "u"]] = frame[["x", "u"]].mask(rng.random((rows, 2)) < 0.02)
    return frame.sample(frac=1, random_state=rng)


def daily_data(frame, form):
    """The section [data], for one of the ways to hold the same study."""
    stratified = {"stratum": "city", "time": "date", "stratify": "year month weekday"}
    if form == "counts":
        return stratified | {"file": frame, "outcome": "y"}
    if form == "columns":
        parts = {"year": frame.date.dt.year, "month": frame.date.dt.month, "weekday": frame.date.dt.day_of_week}
        layout = {"stratum": ["city", *parts], "place": "city", "time": "date"}
        return layout | {"file": frame.assign(**parts), "outcome": "y"}
    series = frame.drop(columns="y")
    by_place = {city: rows.drop(columns="city") for city, rows in series.groupby("city")}
    cases = frame.loc[frame.index.repeat(frame.y), ["city", "date"]]
    return stratified | {"file": cases, "daily": series if form == "cases" else by_place}


@pytest.mark.filterwarnings("ignore:The dates of .* have gaps|The ratios of x go beyond|Too few cases carry")
@pytest.mark.parametrize("seed", seeds(10))
def test_a_drawn_daily_study_matches_the_reference(seed):
    rng = np.random.default_rng([12, seed])
    response, other = list(DAILY_RESPONSES)[seed % 5], str(rng.choice(list(DAILY_TERMS)))
    variance, size = ("wald", "overdispersed", "sandwich")[seed % 3], rng.choice(["none", "offset", "time_at_risk"])
    frame = draw_days(rng, has_blanks := rng.random() < 0.5)
    data = daily_data(frame, DAILY_FORMS[seed % 4]) | {"drop_blanks": has_blanks}
    data |= {"time_at_risk": "size"} if size == "time_at_risk" else {}
    model = {"formula": f"{other} + {response}" + " + offset(log(size))" * int(size == "offset")}
    model |= {"overdispersed": variance == "overdispersed", "likelihood": str(rng.choice(["poisson", "cox"]))}
    model |= {"cluster": ["month", "weekday"]} if variance == "sandwich" else {}
    fit = sccs.fit_study({"method": "conditional_poisson", "data": data, "model": model})

    series = daily.Series(frame)
    columns, at = DAILY_RESPONSES[response](series)
    matrix = np.transpose(DAILY_TERMS[other](series) + columns)
    offset = np.log(frame["size"].to_numpy()) * (size != "none")
    reference = daily.Regression(series, matrix, offset)
    covariance = reference.covariance(variance, model.get("cluster"))
    contrasts = np.array([[1, 0, 0, 0, 0], *([0, *np.subtract(at(value), at(0.3))] for value in (-1.2, 0.9))])
    curve = fit.curve("x", reference=0.3, at=[-1.2, 0.9])
    found = pd.concat([fit.table()[:1], curve])
    assert_allclose(found.estimate, contrasts @ reference.beta, atol=1e-6)
    given = found.std_error.notna().to_numpy() | (variance != "sandwich")  # a few clusters may carry an estimate
    assert_allclose(found.std_error[given], np.sqrt(np.diag(contrasts @ covariance @ contrasts.T))[given], rtol=1e-5)
    cumulative = fit.cumulative("x", reference=0.3, at=[-1.2, 0.9]).drop_duplicates("value", keep="last")
    assert_allclose(cumulative[["estimate", "std_error"]], curve[["estimate", "std_error"]])

    assert fit.dispersion == pytest.approx(reference.dispersion)
    assert_allclose(sorted(fit.residuals().residual), sorted(reference.residuals), atol=1e-6)
    constant = reference.y @ reference.offset * (size == "time_at_risk" and model["likelihood"] == "cox")
    assert fit.log_likelihood == pytest.approx(reference.log_likelihood - constant)
    smaller = daily.Regression(series, np.where(np.isnan(matrix).any(1)[:, None], np.nan, matrix[:, :1]), offset)
    statistic = 2 * (reference.log_likelihood - smaller.log_likelihood)
    if variance == "sandwich":
        with pytest.raises(sccs.NotApplicableError, match="does not allow for clusters"):
            fit.likelihood_ratio_test("x")
    else:
        scale = reference.dispersion if variance == "overdispersed" else 1
        assert fit.likelihood_ratio_test("x")[:2] == pytest.approx((statistic / scale, 4))

    left_out = fit.attrition.step.str.extract(r"^(\d+) rows? ")[0].dropna().astype(int).sum()
    assert left_out == np.isnan(matrix).any(1).sum()
    assert (fit.attrition.events[0], fit.n_events) == (frame.y.sum(), reference.y.sum())
    assert fit.n_cases == reference.member.shape[1]
