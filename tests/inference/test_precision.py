"""No interval or test that rests on nothing, that depends on a unit, or that loses a setting."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from pytest import approx

import sccsjax as sccs
from sccsjax import demo, plot
from sccsjax.api.bootstrap import contents_of
from sccsjax.api.fit import analysis_of
from sccsjax.cli import run
from sccsjax.inference.bootstrap import INTERVALS, _acceleration, _median_bias
from sccsjax.output.number_text import figure_texts
from tests.reference import expand
from tests.studies import AGE, VACCINE, fit_cases, simulate

pytestmark = pytest.mark.filterwarnings("ignore:.*replicates failed to converge")
WINDOWS = sccs.Exposure("v", start="dose", windows=[(0, 9), (10, 19)])
BOUNDS = ["lower", "upper"]


def counts(strata=60, carrying=60, **units):
    """Strata of 4 rows. Only the first `carrying` have a row with `storm`."""
    rng, row = np.random.default_rng(0), np.arange(4 * strata)
    frame = pd.DataFrame({"stratum": row // 4, "x": rng.normal(size=len(row)), "w": 1})
    frame["storm"] = (row % 4 == 0) & (row // 4 < carrying)
    frame["y"] = rng.poisson(30 * np.exp(0.1 * frame.x + 0.1 * frame.storm))
    return frame.assign(storm=frame.storm * units.get("storm", 1), x=frame.x * units.get("x", 1))


def poisson(frame):
    return sccs.conditional_poisson(sccs.Strata(frame, stratum="stratum", outcome="y", weight="w"), "x + storm")


def windows(first, second, rest, method=sccs.standard, **settings):
    events = np.repeat([45, 55, 90], [first, second, rest])
    frame = pd.DataFrame({"case": range(len(events)), "start": 1, "end": 100, "event": events, "dose": 41})
    return method(sccs.CaseSeries(frame), WINDOWS, **settings)


def test_shares_of_the_information_are_each_cases_own():
    cases = simulate(20, 30, heaviest=2)
    days, fit = expand(cases, [VACCINE], age=AGE), fit_cases(cases, [VACCINE], age=AGE)
    theta, weights = days.fit(), days.weight.copy()
    bread, shares = np.linalg.inv(days.information(theta)), []
    for alone in np.eye(len(cases)):
        days.weight[:] = alone
        shares.append(np.diag(bread @ days.information(theta) @ bread) / np.diag(bread))
    assert analysis_of(fit).solved.carriers._sums(np.eye(4)).squared_shares == approx(
        weights @ np.square(shares), rel=0.01
    )


@pytest.mark.parametrize("carrying", [1, 2, 5])
def test_a_term_that_a_few_strata_carry(carrying):
    fit = poisson(counts(carrying=carrying))
    result = fit.bootstrap(40, seed=1)
    for table in (fit.table(interval="sandwich"), *(result.table(interval=kind) for kind in INTERVALS)):
        assert table[["std_error", *BOUNDS]].isna().to_numpy().tolist() == [[False] * 3, [True] * 3]
        assert table.status[0] == "ok"
        assert table.status[1].startswith("too few cases")
    assert np.isnan(fit.covariance("sandwich").loc["storm"]).all()
    with pytest.warns(sccs.SccsWarning, match="too few cases"):
        assert np.isnan(fit.contrast({"x": 1, "storm": 1}, variance="sandwich").p_value)
    with pytest.raises(sccs.NotApplicableError, match="too few cases"):
        fit.wald_test(["x", "storm"], "sandwich")
    assert (fit.table().status == "ok").all()


def test_frequency_weights_count_as_cases_but_copies_have_no_spread():
    assert poisson(counts(carrying=5).assign(w=4)).table(interval="sandwich").status[1] == "ok"
    assert np.isnan(poisson(counts(carrying=1).assign(w=20)).table(interval="sandwich").upper[1])


def test_a_test_of_several_terms_needs_more_cases():
    frame = counts(3).assign(w=4)
    assert poisson(frame).wald_test("storm", "sandwich").df == 1
    with pytest.raises(sccs.NotApplicableError, match="too few cases"):
        poisson(frame).wald_test(["x", "storm"], "sandwich")


def test_one_outlier_among_many_strata_keeps_the_sandwich():
    frame = counts()
    frame.loc[0, "y"] = 110
    assert (poisson(frame).table(interval="sandwich").status == "ok").all()


@pytest.mark.parametrize("method", [sccs.standard, sccs.event_dependent_exposure])
def test_a_window_with_few_events_keeps_its_standard_error_alone(method):
    table = windows(2, 10, 60, method).table(interval="sandwich")
    assert table.std_error[0] == approx(np.sqrt(1 / 2 + 1 / 60), rel=1e-4)
    assert table[[*BOUNDS, "p_value"]].isna().to_numpy().tolist() == [[True] * 3, [False] * 3]


def test_many_events_in_one_case_are_still_one_case():
    events = pd.DataFrame({"case": [0] * 6 + list(range(1, 71)), "event": [*range(41, 47), *[55] * 10, *[90] * 60]})
    table = sccs.standard(sccs.CaseSeries(events.assign(start=1, end=100, dose=41)), WINDOWS).table(interval="sandwich")
    assert table.upper.isna().tolist() == [True, False]


@pytest.mark.parametrize("events", [(0, 10, 60), (30, 30, 0)])
@pytest.mark.parametrize("firth", [False, True])
def test_an_empty_window_or_reference_gets_the_profile_interval(events, firth):
    fit = windows(*events, firth=firth)
    result, expected = fit.bootstrap(20, seed=1), fit.table(interval="profile").loc[0, BOUNDS].tolist()
    for table in (fit.table(interval="sandwich"), *(result.table(interval=kind) for kind in INTERVALS)):
        assert table.loc[0, BOUNDS].tolist() == expected
        assert np.isnan(table.std_error[0])
        assert table.status[0] != "ok"


def test_a_sandwich_curve_has_no_band_on_a_group_with_few_events():
    cases = simulate(20, 60)
    for case in cases[2:]:
        case.events[:] = [day for day in case.events if day < 75]
    cases[0].events[:], cases[1].events[:] = [80], [85]
    fit = fit_cases([case for case in cases if case.events], [VACCINE], age=AGE)
    with pytest.warns(sccs.SccsWarning, match="Too few cases"):
        assert fit.curve("age", variance="sandwich").upper.isna().tolist() == [False, False, True]


def test_a_held_term_has_no_interval():
    fit = windows(20, 10, 60).hold({0: 0.5})
    assert fit.bootstrap(20, seed=1).table().upper.isna().tolist() == [True, False]
    with pytest.warns(sccs.SccsWarning, match="held"):
        assert np.isnan(fit.contrast({0: 1}).upper)
    with pytest.raises(sccs.InputError, match="cannot all be 0"):
        fit.wald_test("v")
    assert fit.wald_test([{0: 1, 1: -1}]).statistic == approx(((fit.estimates.iloc[1] - 0.5) ** 2) / (1 / 10 + 1 / 80))


def test_collinear_terms_have_no_bootstrap():
    frame = pd.DataFrame({"case": range(40), "start": 1, "end": 20, "event": np.arange(40) % 20 + 1, "dose": 1})
    result = sccs.standard(sccs.CaseSeries(frame), WINDOWS).bootstrap(20, seed=1)
    assert np.isnan(result.estimates).all()
    assert result.table().status.str.startswith("not estimable").all()


def test_a_term_under_the_lasso_has_no_interval():
    exposure = sccs.Exposure("v", start="dose", windows=WINDOWS.windows, penalty=sccs.Penalty("lasso", strength=2))
    fit = sccs.standard(sccs.CaseSeries(demo.data()), exposure)
    tables = [fit.table(interval=kind) for kind in ("wald", "sandwich", "profile")]
    for table in (*tables, fit.bootstrap(10, seed=1).table(), fit.attributable()):
        assert table.filter(regex="lower|upper|p_value").isna().all(axis=None)
    with pytest.warns(sccs.SccsWarning, match="lasso"):
        assert np.isnan(fit.contrast({0: 1, 1: -1}).upper)
    for call in (fit.wald_test, fit.profile):
        with pytest.raises(sccs.NotApplicableError, match="lasso"):
            call(0)


@pytest.mark.parametrize("unit", [1e-10, 1e10])
def test_nothing_depends_on_a_unit_or_an_origin(unit):
    plain, other = poisson(counts()), poisson(counts(x=unit).assign(x=lambda frame: frame.x + 1000 * unit))
    for variance in ("wald", "sandwich"):
        for hypothesis in (["x", "storm"], [[1, 1], [1, -1]], ["x", "storm", [1, 1]]):
            assert other.wald_test(hypothesis, variance) == approx(plain.wald_test(["x", "storm"], variance), rel=1e-6)
    assert other.profile("x").log_likelihood.tolist() == approx(plain.profile("x").log_likelihood.tolist(), abs=1e-3)
    results = [fit.bootstrap(40, seed=1) for fit in (plain, other)]
    assert _acceleration(analysis_of(other).solved) == approx(_acceleration(analysis_of(plain).solved))
    biases = [_median_bias(contents_of(result)[0].solved, list(result.estimates.T)) for result in results]
    assert biases[1] == approx(biases[0])


def test_a_small_unit_does_not_hide_an_infinite_term():
    frame = counts(x=1e-10)
    fit = poisson(frame.assign(y=frame.y * (1 - frame.storm)))
    with pytest.raises(sccs.NotApplicableError, match="infinite"):
        fit.contrast({"x": 1, "storm": 1})


def test_a_sweep_keeps_held_terms_by_name():
    cases = simulate(20, 30)
    fit = fit_cases(cases, [VACCINE], age=AGE)
    table = fit.hold({1: 0.5}).sweep(age=[sccs.Groups([50, 70])])
    assert table.estimate.tolist() == approx(expand(cases, [VACCINE], age={"cuts": [50, 70]}).fit({1: 0.5}), abs=1e-5)
    with pytest.raises(sccs.InputError, match="no such term"):
        fit.hold({2: 0.5}).sweep(age=[sccs.Groups([50, 70])])


@pytest.mark.parametrize("option", [("--seed", "1"), ("--checkpoint", "kept"), ("--bootstrap-interval", "bca")])
def test_a_bootstrap_option_without_a_bootstrap_warns(option, capsys):
    assert run(["demo", *option]) == 0
    assert f"{option[0]} has no effect without --bootstrap" in capsys.readouterr().err


def test_a_penalised_band_says_that_it_flattens_peaks(tmp_path):
    vaccine = sccs.Exposure("vaccine", start="dose", windows=[(-14, -1), (0, 42)], spline=sccs.Spline())
    fit = sccs.standard(sccs.CaseSeries(demo.data()), vaccine, age=sccs.Spline(4))
    fit.save(tmp_path / "fit.json")
    assert "flattens a sharp peak" in str(fit)
    assert "flattens a sharp peak" in str(sccs.load(tmp_path / "fit.json"))
    notes = {effect: plot.curve(fit, effect, ax=Figure().subplots()).texts for effect in ("vaccine", "age")}
    assert "flattens a sharp peak" in notes["vaccine"][0].get_text()
    assert not notes["age"]


@pytest.mark.parametrize(
    ("figures", "expected"),
    [
        ((2.5, 1.234, 5.067), ("2.50", "(1.23, 5.07)")),
        ((1.00312, 1.00208, 1.00416), ("1.0031", "(1.0021, 1.0042)")),
        ((1.6, 1.003, 2.55), ("1.60", "(1.003, 2.55)")),
        ((0.0501, 0.0497, 0.0505), ("0.0501", "(0.0497, 0.0505)")),
        ((20_400, 20_100, 20_700), ("2.04e+04", "(2.01e+04, 2.07e+04)")),
        ((0, 0, 0.7), ("0", "(0, 0.70)")),
        ((np.inf, 3, np.inf), ("inf", "(3.00, inf)")),
        ((1.0004, np.nan, np.nan), ("1.0004", "")),
        ((1, np.nan, np.nan), ("1.00", "")),
    ],
)
def test_ratios_have_the_digits_that_tell_them_apart(figures, expected):
    assert figure_texts(*figures) == expected


def test_a_ratio_near_1_is_legible_in_text_and_plots():
    fit = poisson(counts(x=1000))
    row, ax = fit.table().iloc[0], plot.forest(fit, "x", ax=Figure().subplots())
    written = f"({row.lower:.6f}, {row.upper:.6f})"
    assert all(written in text for text in (str(fit), fit._repr_html_(), ax.texts[-1].get_text()))
    assert np.ptp(ax.get_xlim()) < 2 * (row.upper - 1)
    assert "exp(" in str(poisson(counts(x=1e-6)))


def test_a_likelihood_ratio_test_needs_nested_models():
    series = sccs.CaseSeries(sccs.demo.data())

    def fitted(windows, cuts):
        return sccs.standard(series, sccs.Exposure("v", start="dose", windows=windows), age=sccs.Groups(cuts))

    large = fitted([(0, 7), (8, 28)], [500, 600])
    assert large.likelihood_ratio_test(fitted([(0, 28)], [600])).df == 2
    for other in (fitted([(0, 14)], [600]), fitted([(0, 28)], [550])):
        with pytest.warns(sccs.SccsWarning, match="not a special case"):
            large.likelihood_ratio_test(other)
    with pytest.raises(sccs.NotApplicableError, match="held at another value"):
        large.hold({0: 0.7}).likelihood_ratio_test("v")


def test_a_sweep_names_the_arguments_that_it_takes():
    frame = pd.DataFrame({"set": np.repeat([1, 2, 3], 2), "t": [1, 2] * 3, "y": [0, 1] * 3, "x": [0, 1, 0, 1, 1, 0]})
    fit = sccs.case_crossover(sccs.Strata(frame, stratum="set", outcome="y", time="t"), "x")
    with pytest.raises(sccs.InputError, match=r"cannot be 'formula'. Choose from 'cluster'"):
        fit.sweep(formula=["x"])
