"""A site's result, and the file that it shares."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import sccsjax as sccs
from sccsjax.evidence import fit_null, fit_site, pool
from tests.networks import CONTROLS, PLAIN, STUDY, TERM, TOML, cases, fit_of, quietly, saved, site

FIGURES = ["ratio", "lower", "upper"]


def test_the_plain_numbers_are_the_fits_own():
    expected = fit_of(cases("north")).masked(5).table(interval="profile")
    columns = [*FIGURES, "events", "time_at_risk"]
    np.testing.assert_allclose(site("north").table()[columns], expected[columns], rtol=1e-4)


def test_each_term_after_exposure_has_the_null_of_the_same_term():
    windows = {"exposure": [{"name": "drug", "start": "dose", "windows": [[0, 27], [28, 60]]}]}
    result = fit_site(STUDY | windows, cases("north"), name="north", level=0.9)
    fits = [sccs.fit_study(PLAIN | windows | {"data": {"event": one}}, cases("north")) for one in ["event", *CONTROLS]]
    for k in range(2):
        null = fit_null(fits[1:], k)
        assert list(result.nulls().loc[k, ["mean", "sd"]]) == approx([null.mean, null.sd], abs=1e-6)
        expected = null.calibrate(fits[0], k, level=0.9).loc[0, [*FIGURES, "p_value"]]
        assert list(result.table().loc[k, "calibrated_" + expected.index]) == approx(list(expected), rel=1e-5)
        assert result.checks().figure.iloc[k - 2] == approx(null.expected_error)
    assert abs(np.diff(result.nulls()["mean"])) > 0.05
    with pytest.warns(sccs.SccsWarning, match="that of days 28 to 60, but calibrates days 0 to 27"):
        null.calibrate(fits[0], 0)


def test_a_window_before_exposure_is_not_calibrated():
    before, after = site("north").table().itertuples()
    assert np.isnan(before.calibrated_ratio) and "not a term after exposure" in before.calibrated_status
    assert after.calibrated_ratio < after.ratio


@pytest.mark.parametrize(("population", "verdict"), [(None, "not checked"), (1000, "fail"), (10_000, "pass")])
def test_the_outcome_is_checked_for_being_rare_in_a_population(population, verdict):
    checks = fit_site(PLAIN, cases("north"), name="north", population=population).checks()
    assert checks.set_index("check").verdict["rare outcome"] == verdict


@pytest.mark.slow
def test_a_penalised_exposure_is_adjusted_for_and_not_shared():
    other = {"name": "other", "start": "dose", "windows": [[40, 60]], "penalty": {"kind": "ridge", "strength": 1}}
    study = PLAIN | {"exposure": [*PLAIN["exposure"], other]}
    with pytest.warns(sccs.SccsWarning, match="left out of the site's result: other"):
        table = fit_site(study, cases("north"), name="north").table()
    assert list(table.estimate) == approx(list(sccs.fit_study(study, cases("north")).estimates[:2]), abs=1e-4)


def test_controls_with_no_exposed_event_count():
    controls = site("island").controls()
    assert (controls.ratio == 0).any() and controls.used.all()


@pytest.mark.parametrize(("listed", "words"), [([], "no negative controls"), (CONTROLS[:4], "4 of 4 .* takes 5")])
def test_too_few_controls_get_a_message_and_a_file(listed, words, tmp_path):
    result = fit_site(PLAIN | {"negative_controls": {"outcomes": listed}}, cases("north"), name="north")
    assert result.table().calibrated_ratio.isna().all() and re.search(words, str(result))
    assert result.checks().verdict.iloc[-1] == "not checked"
    result.save(tmp_path / "north.json")
    assert list(quietly(pool, tmp_path / "north.json").table().ratio) == approx(list(result.table().ratio))


@pytest.mark.slow
def test_a_control_that_fails_a_check_or_has_no_case_is_left_out(tmp_path):
    frame = cases("north").assign(control0=lambda cases: cases.end - 3, none=np.nan)
    study = PLAIN | {"negative_controls": {"outcomes": [*CONTROLS, "none"], "check": True}}
    result = quietly(fit_site, study, frame, name="north")
    status = result.controls().set_index("control").status
    assert "event-observation independence" in status["control0"] and status["none"].startswith("not fitted")
    assert result.nulls()["mean"][0] == approx(fit_null([fit_of(frame, one) for one in CONTROLS[1:]]).mean)


def test_variants_are_warned_of_and_each_is_refused():
    with pytest.warns(sccs.SccsWarning, match="variants are not fitted"):
        fit_site(PLAIN | {"variant": [{"name": "Firth", "model": {"firth": True}}]}, cases("north"), name="a")
    with pytest.raises(sccs.InputError, match=r"\[each\]"):
        fit_site(STUDY | {"each": {"by": "start"}}, cases("north"), name="a")


@pytest.mark.parametrize("setting", [{"name": " "}, {"name": "a\nb"}, {"name": 3}, {"mask": None}, {"level": 95}])
def test_bad_settings(setting):
    with pytest.raises(sccs.InputError, match=next(iter(setting))):
        fit_site(STUDY, cases("island"), **{"name": "a"} | setting)


def test_the_file_has_no_small_count_identifier_or_path(tmp_path):
    cases("island").assign(control0=np.nan).to_csv(tmp_path / "cases.csv", index=False)
    (tmp_path / "study.toml").write_text(TOML)
    result = quietly(fit_site, tmp_path / "study.toml", name="a")
    quietly(result.save, tmp_path / "a.json")
    text = (tmp_path / "a.json").read_text()
    counts = [float(count) for count in re.findall(r'"\w*(?:cases|events)\w*": ([\d.]+)', text)]
    assert counts and not any(0 < count < 5 for count in counts)
    assert not re.search(rf"-id-|\.csv|\.toml|{tmp_path.name}|NaN|Infinity", text)
    (tmp_path / "link.json").symlink_to(tmp_path / "cases.csv")
    with pytest.raises(sccs.InputError, match="never overwritten"):
        result.save(tmp_path / "link.json")


def test_profiles_that_give_hidden_counts_are_counted_or_withheld(tmp_path):
    def terms(path):
        stored = json.loads(path.read_text())
        return [term for fitted in [stored["outcome"], *stored["controls"]] for term in fitted["terms"]]

    with pytest.warns(sccs.SccsWarning, match="gives hidden counts away") as caught:
        site("island").save(tmp_path / "whole.json")
    hidden = [term["events"] is None for term in terms(tmp_path / "whole.json")]
    assert f"{sum(hidden)} of the 8 profiles" in str(caught[0].message)
    with pytest.warns(sccs.SccsWarning, match="Withheld.*biases"):
        site("island").save(tmp_path / "less.json", withhold=True)
    assert [term["profile"] is None for term in terms(tmp_path / "less.json")] == hidden
    result = quietly(pool, [site("north"), tmp_path / "less.json"])
    assert f"island withheld {sum(hidden)} of its profiles" in str(result) and "biases" in str(result)


def test_a_profile_that_counts_a_few_exposed_cases_is_telling(tmp_path):
    frame = cases("south")
    frame.loc[3:, "dose"], frame.loc[:2, "event"] = np.nan, 10
    with pytest.warns(sccs.SccsWarning, match="2 of the 2 profiles"):
        quietly(fit_site, PLAIN, frame, name="a").save(tmp_path / "a.json")


def _set(*place, to):
    def change(stored):
        holder = stored
        for key in place[:-1]:
            holder = holder[key]
        holder[place[-1]] = to

    return change


PROFILE = ("outcome", "terms", 1, "profile")
DAMAGE = {
    "format 2.*Upgrade": _set("format_version", to=2),
    "damaged.*format_version": _set("format_version", to="1"),
    "not a site's file": _set("format", to="other"),
    "damaged.*at controls, field required": lambda stored: stored.pop("controls"),
    "damaged.*differ in length": _set(*PROFILE, "value", to=[0.0]),
    "damaged.*do not rise": _set(*PROFILE, "point", 0, to=99),
    "damaged.*value.2": _set(*PROFILE, "value", 2, to=None),
    "damaged.*listed twice": _set("controls", 1, "key", to="control0"),
    "damaged.*no profile and no reason": _set(*PROFILE, to=None),
    "damaged.*design": _set("design", to={}),
}


@pytest.mark.parametrize("words", DAMAGE)
def test_a_damaged_file_is_refused(words, tmp_path):
    (path,) = saved(tmp_path, ["north"])
    DAMAGE[words](stored := json.loads(path.read_text()))
    path.write_text(json.dumps(stored))
    with pytest.raises(sccs.InputError, match=words):
        pool(path)


def test_other_files_are_refused(tmp_path):
    (path,) = saved(tmp_path, ["north"])
    path.write_text(path.read_text()[:-50])
    fit_of(cases("north")).save(tmp_path / "fit.json")
    for name, words in {"north": "cut short", "fit": "is a saved fit", "absent": "cannot read"}.items():
        with pytest.raises(sccs.InputError, match=words):
            pool(tmp_path / f"{name}.json")


def test_a_file_of_format_1_still_opens_and_pools_with_a_new_one():
    """It holds `site("south")`, and is never written again."""
    stored = Path(__file__).with_name("site_format_1.json")
    old, new = (quietly(pool, [site("north"), south], TERM).table() for south in (stored, site("south")))
    columns = [*FIGURES, "calibrated_ratio", "calibrated_lower"]
    np.testing.assert_allclose(old[columns], new[columns], rtol=1e-4)


@pytest.mark.slow
def test_a_check_that_rests_on_a_few_close_events_is_masked():
    first = cases("north").assign(event=lambda frame: frame.event % 100)
    second = first[:60].assign(event=lambda frame: frame.event + np.where(frame.index < 2, 10, 100))
    checks = quietly(fit_site, PLAIN, pd.concat([first, second]), name="north").checks().set_index("check")
    assert checks.masked["independence of recurrences"] and np.isnan(checks.figure["independence of recurrences"])
