"""Ages in years or months: in settings, labels, curves and plots."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sccsjax as sccs
from sccsjax import demo
from sccsjax.data.age_units import age_on, completed, first_day
from sccsjax.data.series import cohort_of
from sccsjax.design.trends import time_effects

ADULTS = pd.DataFrame({"case": range(40), "start": 6800, "end": 23_000, "event": 7000 + 400 * np.arange(40)})
"""Observed from 18.6 to 62.97 years."""
VACCINE = sccs.Exposure("vaccine", start="dose", windows=[(0, 7), (8, 28)])


def effect(setting, scale="age", **settings):
    return time_effects(cohort_of(sccs.CaseSeries(ADULTS, **settings))[0], **{scale: setting})[0]


def labels(setting):
    found = effect(setting)
    return [found.reference, *(term.label for term in found.terms)]


@pytest.mark.parametrize(("unit", "length"), [("years", 365.25), ("months", 30.4375)])
def test_every_day_has_one_age(unit, length):
    days, starts = np.arange(45_000), [round(age * length) for age in range(1500)]
    assert (completed(days, unit) == np.searchsorted(starts, days, "right") - 1).all()
    assert (first_day(age_on(days, unit), unit) == days).all()
    assert age_on(starts, unit).tolist() == list(range(1500))


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"cuts": [30, 31, 50]}, ["18 to 29 years", "30 years", "31 to 49 years", "50 to 62 years"]),
        ({"cuts": [30], "reference": 30}, ["30 to 62 years", "18 to 29 years"]),
        ({"cuts": [30], "reference": 18}, ["18 to 29 years", "30 to 62 years"]),
        ({"every": 20}, ["18 to 19 years", "20 to 39 years", "40 to 59 years", "60 to 62 years"]),
        ({"quantiles": 2}, ["18 to 39 years", "40 to 62 years"]),
        ({"cuts": [20.25, 40]}, ["18 to under 20.25 years", "20.25 to under 40 years", "40 to under 63 years"]),
    ],
    ids=repr,
)
def test_labels(settings, expected):
    assert labels(sccs.Groups(**settings, unit="years")) == expected


def test_labels_in_days_stay():
    assert labels(sccs.Groups([8396, 10222])) == ["days 6800 to 8395", "days 8396 to 10221", "days 10222 to 23000"]


def test_groups_begin_where_ages_do():
    found = effect(sccs.Groups(every=1, unit="years"), ages=[30, 32])
    assert [*found.starts, found.stop] == [10958, 11323, 11688, 12053]


def test_quantiles_that_share_a_year_are_reported():
    cohort, _ = cohort_of(sccs.CaseSeries(demo.data()))
    with pytest.warns(sccs.SccsWarning, match="of the 4 age groups asked for"):
        time_effects(cohort, age=sccs.Groups(quantiles=4, unit="years"))


def test_the_fit_is_that_in_days_and_its_curve_and_plot_are_in_months():
    series = sccs.CaseSeries(demo.data())
    months = sccs.standard(series, VACCINE, age=sccs.Groups([15, 18], unit="months"))
    days = sccs.standard(series, VACCINE, age=sccs.Groups([457, 548]))
    pd.testing.assert_frame_equal(months.table().drop(columns="label"), days.table().drop(columns="label"))
    assert months.curve("age").age.tolist() == [12.02, 15, 18]
    ax = sccs.plot.curve(months, "age")
    assert ax.get_xlabel() == "Age (months)"
    assert_allclose(ax.get_xlim(), [12, 24], atol=0.02)


def test_a_spline_and_its_reference():
    years, days = effect(sccs.Spline(4, unit="years", reference=40)), effect(sccs.Spline(4, reference=14_610))
    assert (years.basis == days.basis).all() and years.reference == "40 years"
    assert_allclose(years.curve.axes["age"], days.curve.axes["age"] / 365.25, atol=0.5 / 365, rtol=0)


def test_the_semiparametric_curve():
    series = sccs.CaseSeries(demo.data()[:25])
    ages = sccs.semiparametric(series, VACCINE, unit="years").curve("age").age
    assert_allclose(ages, np.unique(demo.data().event[:25]) / 365.25, atol=0.5 / 365, rtol=0)


def test_refusals():
    with pytest.raises(sccs.InputError, match="Did you mean 'years'"):
        sccs.Groups([30], unit="year")
    with pytest.raises(sccs.InputError, match="only age can be in years"):
        effect(sccs.Groups([30], unit="years"), "calendar")
    with pytest.raises(sccs.InputError, match="fractional times have their own unit"):
        effect(sccs.Spline(4, unit="years"), fractional=True)
    with pytest.raises(sccs.InputError, match=r"must be a day observed: 18\.617 to 62\.97 years"):
        effect(sccs.Groups([30], unit="years", reference=17))
    smooth = sccs.Exposure("vaccine", start="dose", windows=[(0, 42)], spline=sccs.Spline(4, unit="months"))
    with pytest.raises(sccs.InputError, match="not an exposure's spline"):
        sccs.standard(sccs.CaseSeries(demo.data()), smooth)
