"""Chosen knots, against R's splines, SciPy's periodic splines and truncated powers."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

import sccsjax as sccs
from sccsjax import demo
from sccsjax.data.clock import Clock
from sccsjax.data.series import cohort_of
from sccsjax.design.spline_bases import on_circle, on_range
from sccsjax.design.trends import time_effects

DAYS = Clock(dates=False)
DATED = pd.DataFrame(
    {"case": [1, 2], "start": "2021-01-01", "end": "2022-12-31", "event": "2021-06-01", "sex": ["f", "m"]}
).assign(birth=["1980-01-01", "1990-01-01"])
SEASONS = ["12-01", "01-20", "03-01", "07-15", "10-01"]


def effects(**settings):
    return time_effects(cohort_of(sccs.CaseSeries(DATED, birth="birth"))[0], **settings)


def assert_same_curves(basis, other):
    """Each is a linear function of the other, up to a constant."""
    basis, other = (matrix - matrix.mean(0) for matrix in (basis, other))
    assert np.linalg.matrix_rank(basis, 1e-8) == np.linalg.matrix_rank(other, 1e-8)
    assert_allclose(basis @ np.linalg.lstsq(basis, other)[0], other, atol=1e-8)


def truncated_powers(x, knots):
    x, knots = (x - x[0]) / np.ptp(x), (np.array(knots) - x[0]) / np.ptp(x)
    return np.c_[x, x**2, x**3, np.maximum(x[:, None] - knots, 0) ** 3]


def test_a_fit_is_that_of_r():
    """By survival's clogit on a row a day, with bs(day, knots = c(457, 609)) and bs(lag, knots = c(7, 21))."""
    vaccine = {"name": "vaccine", "start": "dose", "windows": [[0, 42]], "spline": {"knots": [7, 21]}}
    age = {"spline": {"knots": [15, 20]}, "unit": "months", "reference": 18}
    fit = sccs.fit_study({"method": "standard", "exposure": [vaccine], "age": age}, demo.data())
    risk = fit.curve("vaccine").set_index("day").loc[[0, 7, 14, 42]]
    assert_allclose(risk.estimate, [0.73750265, 0.73942502, 0.30422376, 0.51467479], atol=1e-6)
    assert_allclose(risk.std_error, [0.49071829, 0.20824553, 0.22249963, 0.46587372], atol=1e-6)
    ages = fit.curve("age").estimate[np.array([400, 500, 700]) - 366]
    assert_allclose(ages, [0.192080755, 0.053951708, -0.423488420], atol=1e-6)
    assert fit.log_likelihood == pytest.approx(-2921.882086, abs=1e-5)


def test_calendar_knots_are_dates():
    (calendar,) = effects(calendar=sccs.Spline(knots=[datetime.date(2021, 3, 1), "2022-07-04"]))
    knots = np.array(["2021-03-01", "2022-07-04"], "M8[D]").astype(int)
    assert_same_curves(calendar.basis, truncated_powers(calendar.starts, knots))


def test_a_season_is_a_periodic_spline():
    (season,) = effects(season=sccs.Spline(knots=SEASONS))
    knots = np.sort([pd.Timestamp(f"2001-{knot}").day_of_year for knot in SEASONS])
    through_each = CubicSpline(np.r_[knots, knots[0] + 365], np.eye(5)[[0, 1, 2, 3, 4, 0]], bc_type="periodic")
    assert season.basis.shape == (365, 4)
    assert_same_curves(season.basis, through_each(np.arange(1, 366)))


def test_fractional_knots_are_in_the_unit_of_time():
    ticks = np.arange(1, 1001)
    basis, _ = sccs.Spline(knots=[0.25]).since_exposure(ticks + 0.5, 1, 1001, Clock(False, True, ticks=1000))
    assert_same_curves(basis, truncated_powers(ticks, [250]))


def test_each_level_has_the_knots_and_calendar_time_gives_up_its_trend():
    age, calendar = effects(
        age=sccs.Spline(knots=[35, 40], unit="years", by="sex", penalty=2), calendar=sccs.Spline(knots=["2022-01-01"])
    )
    assert (len(age.terms), age.penalties[0].roughness.shape, len(calendar.terms)) == (10, (10, 10), 3)
    assert_allclose(np.polyfit(calendar.starts, calendar.basis, 1)[0], 0, atol=1e-12)


def test_even_knots_have_the_usual_penalty_and_no_knots_charge_for_a_line():
    x = (np.arange(200) + 0.5) / 200

    def cost(basis, curve):
        coefficients = np.linalg.lstsq(basis.values, curve)[0]
        return coefficients @ basis.roughness @ coefficients

    curve = on_range(x, 7, 0, 1).values @ [3, 1, 4, 1, 5, 9, 2]
    assert cost(on_range(x, 7, 0, 1, np.array([0.25, 0.5, 0.75])), curve) == pytest.approx(25 + 36 + 49 + 0 + 121)
    assert cost(on_range(x, 7, 0, 1, np.array([0.05, 0.1, 0.7])), 3 * x - 1) == pytest.approx(0, abs=1e-9)
    assert_allclose(on_circle(x, 5, np.arange(5) / 5).roughness, on_circle(x, 5).roughness, atol=1e-12)


@pytest.mark.parametrize(
    ("scale", "settings", "message"),
    [
        ("age", {"knots": [35, 50], "unit": "years"}, r"within the time observed, 31 to 42\.998 years, unlike 50\."),
        ("age", {"knots": [35, 35], "unit": "years"}, "35 repeats 35"),
        ("age", {"knots": [40, 35], "unit": "years"}, "35 follows 40"),
        ("age", {"knots": [35], "unit": "years", "df": 5}, "df = 5, but its knots give it 4"),
        ("age", {"knots": []}, "knots are empty"),
        ("calendar", {"knots": ["2021-01-01"]}, "The two ends are knots already"),
        ("calendar", {"knots": [100]}, "is in dates"),
        ("calendar", {"knots": ["2021-01-03", "2021-01-05", "2021-01-08"], "step": 30}, "too close for its steps"),
        ("season", {"knots": SEASONS[:3]}, "at least 4 knots"),
        ("season", {"knots": [*SEASONS, "03-01"]}, "03-01 is repeated"),
        ("season", {"knots": [*SEASONS, "02-29"]}, "not a day of every year"),
        ("exposure", {"knots": [7, 42]}, "within its window, days 0 to 42, unlike 42"),
        ("exposure", {"knots": ["2021-01-01"]}, "days since the exposure"),
        ("exposure", {"knots": [7], "df": 4}, "df = 4, but its knots give it 5"),
    ],
)
def test_refusals(scale, settings, message):
    with pytest.raises(sccs.InputError, match=message):
        spline = sccs.Spline(**settings)
        spline.since_exposure(np.arange(43) + 0.5, 0, 43, DAYS) if scale == "exposure" else effects(**{scale: spline})
