"""What is drawn, against the fit's tables and against counts made from the data frame."""

import io
import re
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.dates import date2num
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import sccsjax as sccs
from sccsjax import InputError, NotApplicableError, demo, planning, plot
from sccsjax.api.analysis import Analysis
from sccsjax.api.bootstrap import contents_of
from sccsjax.api.fit import analysis_of
from sccsjax.inference.bootstrap import Replicates
from sccsjax.inference.solved import Solved
from sccsjax.models.model import StepCurve
from tests.fits import with_model

DATA = demo.data()
VACCINE = sccs.Exposure("vaccine", start="dose", windows=[(0, 7), (8, 28)])
AGE = sccs.Groups([457, 548, 639])
BAD_MATH = r"_a $\frac$"


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def fit():
    return sccs.standard(sccs.CaseSeries(DATA), VACCINE, age=AGE)


@pytest.fixture(scope="module")
def sparse():
    """No event in the first window. One case alone is in the third age group, and nobody in the last."""
    data = DATA[~(DATA.event - DATA.dose).between(0, 7) & (DATA.event < 729)].assign(end=728)
    data.loc[500] = [501, 729, 730, 730, 400]
    exposure = sccs.Exposure(BAD_MATH, start="dose", windows=VACCINE.windows)
    return sccs.standard(sccs.CaseSeries(data), exposure, age=sccs.Groups([457, 729, 900]))


@pytest.fixture(scope="module")
def dated():
    data = DATA.assign(
        **{name: pd.Timestamp("2020-01-01") + pd.to_timedelta(DATA[name], "D") for name in DATA.columns[1:]}
    )
    return sccs.CaseSeries(data)


def redesigned(fit, *args, **settings):
    """Another design of five terms with the estimates of `fit`. Nothing is solved, so nothing has to compile."""
    call = analysis_of(fit).call._replace(args=args, settings=settings)
    return sccs.Fit(Analysis(call, Solved(call.model(), analysis_of(fit).solved.estimates)))


def drawn(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


def texts(ax):
    legend = ax.get_legend()
    return [text.get_text() for text in [*ax.texts, *(legend.get_texts() if legend else [])]]


def bars(ax):
    """The first day, last day and count of each."""
    found = [(bar.get_x(), bar.get_width(), bar.get_height()) for bar in drawn(ax, "events")]
    return [(x + 0.5, x + width - 0.5, round(width * height, 6)) for x, width, height in sorted(found)]


def test_forest_draws_the_table(fit, ax):
    assert plot.forest(fit, ["vaccine", "age"], level=0.9, ax=ax) is ax
    table = fit.table(0.9)
    assert_allclose(drawn(ax, "estimates")[0].get_xdata(), table.ratio)
    assert_allclose(np.array(drawn(ax, "intervals")[0].get_segments())[..., 0], table[["lower", "upper"]])
    assert [label.get_text() for label in ax.get_yticklabels()] == fit.names
    assert ax.get_xscale() == "log"
    assert {"32", "Ratio (90% CI)"} <= set(texts(ax))


def test_forest_gives_no_point_to_a_term_with_no_finite_estimate(sparse, ax):
    plot.forest(sparse, range(5), ax=ax)
    table = sparse.table()
    assert_allclose(drawn(ax, "estimates")[0].get_xdata(), table.ratio[1:3])
    assert_allclose(drawn(ax, "infinite")[0].get_xydata(), [[ax.get_xlim()[0], 0]])
    assert {"not estimable", f"0 (0, {table.upper[0]:.2f})"} <= set(texts(ax))


def test_users_text_is_not_mathtext(sparse):
    first, second, third = Figure().subplots(3)
    plot.forest(sparse, ax=first)
    plot.timelines(sparse, [1], ax=second)
    plot.events_since_exposure(sparse, ax=third)
    first.figure.savefig(io.BytesIO(), dpi=20)
    assert f"{BAD_MATH}: days 0 to 7" in texts(second)


def test_groups_are_steps_with_their_intervals(fit, ax):
    plot.curve(fit, "age", ax=ax)
    x, y = drawn(ax, "curve")[0].get_data()
    assert_allclose(np.unique(x), [365.5, 456.5, 547.5, 638.5, 730.5])
    assert_allclose(y[::2], [1, *fit.table().ratio[2:]])
    band = drawn(ax, "band")[0].get_paths()[0].vertices[:, 1]
    assert_allclose(np.unique(band), np.sort(np.r_[1, fit.table().lower[2:], fit.table().upper[2:]]))


def test_a_group_with_no_estimate_is_hatched(sparse, ax):
    plot.curve(sparse, "age", ax=ax)
    assert_allclose(np.unique(drawn(ax, "gap")[0].get_paths()[0].vertices[:, 0]), [728.5, 730.5])
    assert np.isnan(drawn(ax, "curve")[0].get_ydata()[-1])


def test_the_last_season_runs_into_january(dated, ax):
    fit = sccs.standard(dated, VACCINE, season=sccs.Groups(["03-01", "06-01", "09-01", "12-01"]))
    x, y = drawn(plot.curve(fit, "season", ax=ax), "curve")[0].get_data()
    summer, autumn, winter = fit.table().ratio[2:]
    assert_allclose(np.unique(x), [0, 59, 151, 243, 334, 365])
    assert_allclose(y[::2], [winter, 1, summer, autumn, winter])


def test_dates_are_drawn_as_dates(dated, ax):
    fit = sccs.standard(dated, VACCINE, calendar=sccs.Groups(["2021-04-01", "2021-07-01", "2021-10-01"]))
    x = drawn(plot.curve(fit, "calendar", ax=ax), "curve")[0].get_xdata()
    assert x[1] == date2num(np.datetime64("2021-03-31T12"))
    (events,) = drawn(plot.timelines(fit, 1, ax=Figure().subplots()), "events")
    assert_allclose(events.get_xdata(), date2num(np.datetime64("2020-01-01") + DATA.event[0]), rtol=1e-12)


def test_an_exposure_spline_has_a_line_for_each_label(fit, ax):
    smooth = sccs.Exposure("vaccine", start="dose", windows=[(0, 3)], spline=sccs.Spline(2), by="sex")
    fit = redesigned(fit, sccs.CaseSeries(DATA.assign(sex=["f", "m"] * 250)), smooth, age=sccs.Groups([548]))
    plot.curve(fit, "vaccine", ax=ax)
    assert texts(ax) == ["sex f", "sex m"]
    assert_allclose(
        np.vstack([line.get_xydata() for line in drawn(ax, "curve")]), fit.curve("vaccine")[["day", "ratio"]]
    )


def test_the_semiparametric_curve_is_cumulative(fit, ax):
    steps = pd.DataFrame({"age": [400, 500, 600], "cumulative": [0.5, 0.8, 1], "block": 0})
    fit = with_model(fit, steps={"age": StepCurve(analysis_of(fit).model.effects[0].scale, lambda theta: steps)})
    (line,) = drawn(plot.curve(fit, "age", ax=ax), "curve")
    assert_allclose(line.get_xydata()[1:], fit.curve("age")[["age", "cumulative"]])
    with pytest.raises(NotApplicableError, match="masked"):
        plot.curve(fit.masked(5), "age", ax=ax)


def test_events_are_counted_for_each_dose_with_their_weights(fit, ax):
    data = DATA.assign(second=DATA.dose + 50, weight=1 + DATA.case % 3)
    doses = sccs.Exposure("vaccine", start=["dose", "second"], windows=VACCINE.windows)
    fit = redesigned(fit, sccs.CaseSeries(data, weight="weight"), doses, age=AGE)
    found = bars(plot.events_since_exposure(fit, days=(-70, 98), width=7, ax=ax))
    assert (found[0][0], found[-1][1]) == (-70, 98)
    assert {0, 8, 29} <= {first for first, _, _ in found}
    even = drawn(ax, "even")[0].get_data()
    for (first, last, count), expected in zip(found, even.values * np.diff(even.edges), strict=True):
        assert count == sum(data.weight @ (data.event - data[dose]).between(first, last) for dose in doses.start)
        days = data[list(doses.start)].to_numpy()[..., None] + np.arange(first, last + 1)
        assert expected == pytest.approx(data.weight @ ((days >= 366) & (days <= 730)).sum((1, 2)) / 365)


@pytest.mark.parametrize("mask", [5, 10, 30])
def test_masked_bars_are_neither_small_nor_exact(fit, ax, mask):
    found = bars(plot.events_since_exposure(fit.masked(mask), days=(-3, 300), width=1, ax=ax))
    for first, last, count in found:
        true = (DATA.event - DATA.dose).between(first, last).sum()
        assert true >= mask
        assert count % mask == 0
        assert abs(count - true) <= mask / 2
    assert (found[0][0] == 0) == ((DATA.event - DATA.dose).between(-3, -1).sum() < mask) == bool(drawn(ax, "hidden"))
    assert not drawn(ax, "even")


def test_a_masked_count_is_in_no_plot(fit, ax):
    masked = fit.masked(35)
    assert "32" not in texts(plot.forest(masked, ax=ax))
    assert "*" in texts(ax)
    for refused in (plot.events_since_exposure, plot.timelines):
        with pytest.raises(NotApplicableError, match="masked"):
            refused(masked, ax=ax)
    for refused in (plot.profile, plot.polygons):
        with pytest.raises(NotApplicableError, match="masked"):
            refused(masked, 0, ax=ax)


def test_timelines_show_the_chosen_cases_in_their_order(fit, ax):
    plot.timelines(fit, [9, 2, 30], ax=ax)
    assert dict(zip(ax.get_yticks(), (label.get_text() for label in ax.get_yticklabels()), strict=True)) == {
        0: "9",
        1: "2",
        2: "30",
    }
    cases = DATA.set_index("case").loc[[9, 2, 30]]
    assert {(y, x) for x, y in drawn(ax, "events")[0].get_xydata()} == set(enumerate(cases.event))
    windows = {(round(bar.get_center()[1]), bar.get_x() + 0.5, bar.get_width()) for bar in drawn(ax, "window")}
    assert windows == {(y, dose + a, b - a + 1) for y, dose in enumerate(cases.dose) for a, b in VACCINE.windows}


def test_the_profile_crosses_its_cut_off_at_the_bounds(fit, ax):
    x, y = drawn(plot.profile(fit, "days 0 to 7", ax=ax), "profile")[0].get_data()
    bounds = [line.get_xdata()[0] for line in drawn(ax, "bound")]
    assert_allclose(bounds, fit.table(interval="profile").loc[0, ["lower", "upper"]].astype(float))
    assert_allclose(np.interp(bounds, x, y), -3.8415 / 2, atol=0.01)
    assert -0.01 < y.max() <= 0


def test_an_infinite_profile_has_one_bound(sparse, ax):
    plot.profile(sparse, 0, ax=ax)
    assert (len(drawn(ax, "bound")), drawn(ax, "estimate")) == (1, [])


def test_the_bootstrap_counts_what_it_cannot_draw(fit, ax):
    values = np.random.default_rng(1).normal(1, 0.2, (400, 5))
    values[:3, 0], values[3, 0] = -np.inf, np.nan
    result = sccs.Bootstrap(analysis_of(fit), Replicates(values, np.zeros(400, bool), 1))
    counts, edges, _ = drawn(plot.bootstrap(result, "days 0 to 7", ax=ax), "replicates")[0].get_data()
    assert counts.sum() == 396
    assert_allclose(np.log(edges[[0, -1]]), [values[4:, 0].min(), values[4:, 0].max()])
    assert "3 at 0, 1 with no estimate" in ax.get_xlabel()
    assert [line.get_xdata()[0] for line in drawn(ax, "bound")] == list(result.table().loc[0, ["lower", "upper"]])
    with pytest.raises(NotApplicableError, match="masked"):
        plot.bootstrap(sccs.Bootstrap(analysis_of(fit.masked(5)), contents_of(result)[1]), 0, ax=ax)


def test_dependence_and_polygons(ax):
    again = DATA[:100].assign(event=np.minimum(DATA.event[:100] + np.arange(1, 101), 730))
    series = sccs.CaseSeries(pd.concat([DATA, again[again.event < 730]]))
    fit, wider = (sccs.diagonal_dependence(series, VACCINE, age=AGE, delta=delta) for delta in (20, 40))
    (points,) = drawn(plot.dependence(fit, [20, 40], ax=ax), "estimates")
    assert_allclose(points.get_xydata(), [[20, fit.table().ratio[5]], [40, wider.table().ratio[5]]])

    ax = plot.polygons(fit, 1, ax=Figure().subplots())  # vaccinated on day 484
    early, late, second, third, fourth, dependence = fit.table().ratio
    rate = np.array([1, second, second * early, second * late, second, third, fourth])
    outside, inside = drawn(ax, "rates")
    assert_allclose(outside.get_coordinates()[0, :, 0] + 0.5, [366, 457, 484, 492, 513, 548, 639, 731])
    assert_allclose(outside.get_array(), np.outer(rate, rate))
    assert_allclose(inside.get_array(), np.outer(rate, rate) * dependence)
    assert np.abs(np.diff(drawn(ax, "band")[0].get_xy())).max() == 20
    assert_allclose(drawn(ax, "events")[0].get_xydata(), [[439, 440]])
    with pytest.raises(NotApplicableError, match="one event"):
        plot.polygons(fit, 400, ax=ax)


def test_power_curves_reach_the_target_at_the_sample_size(ax):
    plot.power(range(1, 600), [2, 3], risk=21, observed=365, ax=ax)
    reached = [line.get_xdata()[np.argmax(line.get_ydata() >= 0.8)] for line in drawn(ax, "power")]
    assert reached == list(planning.sample_size([2, 3], risk=21, observed=365))


@pytest.mark.parametrize(
    ("draw", "error", "message"),
    [
        (lambda fit, ax: plot.forest(fit.table(), ax=ax), InputError, "fitted model"),
        (lambda fit, ax: plot.forest(fit, ax=ax.figure), InputError, "Axes"),
        (lambda fit, ax: plot.forest(fit, [], ax=ax), InputError, "empty"),
        (lambda fit, ax: plot.curve(fit, "ages", ax=ax), InputError, "Did you mean 'age'"),
        (lambda fit, ax: plot.events_since_exposure(fit, "vacine", ax=ax), InputError, "Did you mean"),
        (lambda fit, ax: plot.events_since_exposure(fit, days=(5, 1), ax=ax), InputError, "days must"),
        (lambda fit, ax: plot.events_since_exposure(fit, days=(0, 1e6), width=1, ax=ax), InputError, "limit"),
        (lambda fit, ax: plot.timelines(fit, [1, "x"], ax=ax), InputError, "'x' is not in the analysis"),
        (lambda fit, ax: plot.bootstrap(fit, 0, ax=ax), InputError, "fit.bootstrap"),
        (lambda fit, ax: plot.dependence(fit, [7], ax=ax), NotApplicableError, "no dependence"),
        (lambda fit, ax: plot.polygons(fit, 1, ax=ax), NotApplicableError, "only diagonal_dependence"),
    ],
)
def test_bad_requests_name_their_cause(fit, ax, draw, error, message):
    with pytest.raises(error, match=message):
        draw(fit, ax)


def test_a_new_figure_leaves_the_settings_alone(fit):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    before = dict(matplotlib.rcParams)
    ax = plot.forest(fit)
    pyplot.close(ax.figure)
    assert len(ax.get_yticks()) == 2
    assert dict(matplotlib.rcParams) == before


def test_no_module_imports_matplotlib_when_it_is_loaded():
    sources = [path.read_text(encoding="utf-8") for path in Path(sccs.__file__).parent.rglob("*.py")]
    assert sources
    assert not any(re.search(r"^(from|import) matplotlib", source, re.MULTILINE) for source in sources)
