"""Variants of a study, sweeps of its windows, and its reference time, each against the same thing done by hand."""

import json
import tomllib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sccsjax as sccs
from sccsjax.api.study import Study
from sccsjax.cli import run
from tests.studies import AGE, STUDY, VACCINE, exposure, fit_frame, frames, simulate, write_study

pytestmark = pytest.mark.filterwarnings("ignore:.*another date beside each event")
CASES = simulate(3, 150)
FRAME = frames(CASES)["data"]
VARIANTS = """
[[variant]]
name = "shorter"
exposure = { windows = [[0, 3], [4, 9]] }

[[variant]]
name = "women"
subgroup = { sex = "f" }

[[variant]]
name = "first events"
data = { first_event_only = true }

[[variant]]
name = "other method"
method = "scri"
exposure = [{ name = "v", control = [{ days = [21, 60], dose = "last" }] }]
age = { cuts = [50, 80] }
"""


def study_with(*variants):
    return tomllib.loads(STUDY) | {"variant": list(variants)}


@pytest.fixture(scope="module")
def fit():
    return sccs.fit_study(tomllib.loads(STUDY + VARIANTS), FRAME)


def test_each_variant_is_the_study_that_it_describes(fit):
    series, vaccine = sccs.CaseSeries(FRAME), exposure(VACCINE)
    control = [{"days": (21, 60), "dose": "last"}]
    by_hand = {
        "main analysis": fit_frame(FRAME),
        "shorter": sccs.standard(series, replace(vaccine, windows=[(0, 3), (4, 9)]), age=sccs.Groups(**AGE)),
        "women": fit_frame(FRAME[FRAME.sex == "f"]),
        "first events": fit_frame(FRAME, first_event_only=True),
        "other method": sccs.scri(series, replace(vaccine, control=control), age=sccs.Groups([50, 80])),
    }
    table = fit.sensitivity()
    assert table.variant.unique().tolist() == list(by_hand)
    columns = ["ratio", "lower", "upper", "events", "time_at_risk"]
    for name, other in by_hand.items():
        rows = table[table.variant == name]
        assert_allclose(rows[columns], other.table()[columns][:2], rtol=1e-6)
        assert set(rows.n_cases) == {other.n_cases} and set(rows.method) == {other.method}
    attached = by_hand.pop("main analysis").with_variants(by_hand)
    pd.testing.assert_frame_equal(attached.sensitivity(), table, rtol=1e-6)


def test_a_subgroup_shows_in_its_attrition(fit):
    attrition = fit.variants["women"].attrition.set_index("step")
    assert attrition.events_left_out["events of other subgroups"] == FRAME.event[FRAME.sex == "m"].count()


def test_the_command_prints_saves_and_reports_them(fit, tmp_path, capsys):
    study = write_study(tmp_path, CASES, STUDY + VARIANTS)
    run(["fit", str(study), "--output", str(tmp_path / "fit.json"), "--report", str(tmp_path / "report.html")])
    assert "Sensitivity analyses" in capsys.readouterr().out
    saved, page = sccs.load(tmp_path / "fit.json"), (tmp_path / "report.html").read_text("utf-8")
    pd.testing.assert_frame_equal(saved.sensitivity(), fit.sensitivity(), rtol=1e-6)
    pd.testing.assert_frame_equal(saved.table(reference=True), fit.table(reference=True), rtol=1e-6)
    assert "The main analysis and its variants" in page and "column “sex” is “f”" in page and "reference time" in page
    words = json.loads((tmp_path / "fit.json").read_text("utf-8"))["variants"]
    assert words["first events"] == ["Only each case's first event counts."]
    assert words["shorter"][0].endswith("counted from its start: days 0 to 3; days 4 to 9.")


def test_the_plot_has_each_ratio(fit):
    from matplotlib.figure import Figure

    ax = sccs.plot.sensitivity(fit, ax=Figure().subplots())
    (squares,) = (line for line in ax.lines if line.get_gid() == "estimates")
    assert_allclose(squares.get_xdata(), fit.sensitivity().ratio)
    assert ax.get_yticklabels()[2].get_text() == "shorter: days 0 to 3"


def test_a_mask_hides_every_count_of_a_variant(fit):
    table = fit.masked(5).sensitivity()
    counts = table.set_index("variant")[["events", "time_at_risk", "n_cases", "n_events"]]
    assert counts.drop("main analysis").isna().all(axis=None) and counts.loc["main analysis"].events.notna().all()
    assert_allclose(table.ratio, fit.sensitivity().ratio)
    with pytest.raises(sccs.NotApplicableError, match="masked fit hides"):
        fit.masked(5).variants  # noqa: B018
    assert fit_frame(FRAME).with_variants({"again": fit_frame(FRAME).masked(7)}).mask == 7


def test_a_variant_that_cannot_be_fitted_has_its_reason(tmp_path, capsys):
    text = STUDY + '[[variant]]\nname = "nobody"\nsubgroup = { sex = "x" }\n'
    with pytest.warns(sccs.SccsWarning, match="Variant 'nobody' was not fitted: column 'sex' has no level 'x'"):
        fit = sccs.fit_study(tomllib.loads(text), FRAME)
    assert fit.sensitivity().status.iloc[-1].startswith("not fitted: column 'sex' has no level")
    assert "not fitted" in repr(fit) and not fit.variants
    assert run(["check", str(write_study(tmp_path, CASES, text))]) == 2
    assert "in variant 'nobody', column 'sex' has no level" in capsys.readouterr().err


def test_without_takes_parts_out():
    study = study_with({"name": "plain", "without": ["age", "exposure.v.by_dose", "data.run_in"]})
    study["exposure"][0]["by_dose"], study["data"]["run_in"] = True, 10

    (variant,) = Study.read(study).variants
    assert variant.study.exposures == [exposure(VACCINE)] and not variant.study.options
    assert "run_in" not in variant.study.data and variant.data_keys == ["run_in"]


@pytest.mark.parametrize(
    ("variant", "words"),
    [
        ({"method": "scri"}, "needs a name"),
        ({"name": "main analysis", "method": "scri"}, "two analyses are called"),
        ({"name": "a"}, "in variant 'a', it changes nothing"),
        (
            {"name": "a", "method": "semiparametric"},
            "in variant 'a', a study of method semiparametric has no key 'age'",
        ),
        ({"name": "a", "windows": [[0, 3]]}, "has no key 'windows'"),
        ({"name": "a", "exposure": {"name": "w", "windows": [[0, 3]]}}, "no exposure 'w' to change"),
        ({"name": "a", "exposure": {"window": [[0, 3]]}}, "has no key 'window'"),
        ({"name": "a", "without": "season"}, "which the study does not"),
        ({"name": "a", "subgroup": "sex"}, "levels to keep"),
        ({"name": "a", "data": 3}, "must be a section"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_faults_are_found_before_any_fit(variant, words):
    with pytest.raises(sccs.InputError, match=words):
        sccs.fit_study(study_with(variant), pd.DataFrame())


def test_sweep_takes_windows(fit):
    lists = [[(0, 6), (7, 20)], [(0, 3), (4, 9)]]
    swept = fit.sweep(windows=lists).query("effect == 'v'")
    assert_allclose(swept.ratio, fit.sensitivity().ratio[:4], rtol=1e-6)
    assert swept.windows.tolist() == [lists[0]] * 2 + [lists[1]] * 2
    assert_allclose(fit.sweep(windows={"v": lists}).ratio, fit.sweep(windows=lists).ratio)


def test_one_window_stands_for_a_list_and_one_exposure_has_to_be_named():
    other = sccs.Exposure("w", start="v_last", windows=[(0, 9)])
    fit = sccs.standard(
        sccs.CaseSeries(FRAME), replace(exposure(VACCINE), windows=[(0, 6)]), other, age=sccs.Groups(**AGE)
    )
    swept = fit.sweep(windows={"w": [(0, 9), (0, 4)]})
    assert swept.query("effect == 'w'").label.tolist() == ["days 0 to 9", "days 0 to 4"]
    with pytest.raises(sccs.InputError, match="name the one exposure"):
        fit.sweep(windows=[(0, 9)])


def test_the_reference_time_is_what_the_terms_leave(fit):
    table = fit.table(reference=True)
    assert table.label[table.status == "reference"].tolist()[0] == "reference time"
    assert table.status.tolist() == ["reference", "ok", "ok"] * 2
    totals = table.groupby("effect")[["events", "time_at_risk"]].sum()
    assert totals.to_numpy().tolist() == [[sum(len(c.events) for c in CASES), sum(len(c.days) for c in CASES)]] * 2
    assert f"{table.time_at_risk[0]:,.0f}" in repr(fit) and len(fit.table()) == 4


def test_a_masked_reference_gives_nothing_new(fit):
    whole = fit.table(reference=True)
    shown = fit.masked(2).table(reference=True).query("status == 'reference'")
    assert shown.events.tolist() == whole.events[[0, 3]].tolist() and shown.time_at_risk.isna().all()
    hiding = fit.masked(int(whole.events[1]) + 1).table(reference=True)
    assert np.isnan(hiding.events[[0, 1]]).all()


def test_a_column_of_doses_makes_no_subgroups():
    rows = {"case": [1, 1, 2, 2], "start": 1, "end": 99, "event": [12, 12, 55, 55], "v": [10, 50] * 2}
    for events in (rows["event"], [12, None, None, 55]):
        frame = pd.DataFrame(rows | {"event": events, "brand": ["A", "B"] * 2})
        with pytest.raises(sccs.InputError, match="'brand' changes with 'v', so it describes doses"):
            sccs.fit_each(tomllib.loads(STUDY), frame, by="brand")


def test_a_column_on_first_rows_alone_describes_the_case(fit):
    frame = FRAME.assign(woman=(FRAME.sex == "f").mask(FRAME.case.duplicated()))
    with pytest.warns(sccs.SccsWarning, match="first row alone"):
        table = sccs.fit_study(study_with({"name": "women", "subgroup": {"woman": True}}), frame).sensitivity()
    assert_allclose(table.ratio[2:], fit.variants["women"].table().ratio[:2], rtol=1e-6)


def test_another_outcome_is_described(tmp_path):
    frame = FRAME.assign(other=FRAME.event)
    sccs.fit_study(study_with({"name": "a", "data": {"event": "other"}}), frame).save(tmp_path / "fit.json")
    assert json.loads((tmp_path / "fit.json").read_text("utf-8"))["variants"] == {"a": ["Its `event` is 'other'."]}


def test_a_table_of_stays_goes_with_its_columns():
    study = study_with({"name": "a", "without": "data.exclude"})
    study["data"] |= {"exclude": "stays.csv", "exclude_start": "admitted"}
    assert list(Study.read(study).variants[0].study.data) == ["file"]


def test_a_cut_at_the_youngest_age_opens_the_first_group():
    frame = FRAME.assign(**{name: FRAME[name] + 340 for name in ("start", "end", "event", "v")})
    age = sccs.Groups([12, 13, 14], unit="months")
    fit = sccs.standard(sccs.CaseSeries(frame, ages=(1, 1)), exposure(VACCINE), age=age)
    assert fit.table(reference=True).label.tolist()[3:5] == ["12 months", "13 months"]
    assert (fit.table().status == "ok").all()
