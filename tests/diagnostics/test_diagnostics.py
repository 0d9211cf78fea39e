"""For each check, a simulated study that meets its assumption and one that breaks it."""

import json
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import sccsjax as sccs
from sccsjax.api.fit import analysis_of
from sccsjax.cli import run
from sccsjax.diagnostics.measuring import Checks
from sccsjax.inference import tables

VACCINE = sccs.Exposure("v", start="dose", windows=[(0, 27)])
DAYS = np.arange(1, 361)


def checks_of(fit):
    analysis = analysis_of(fit)
    return Checks(
        analysis.solved, analysis.call.series, analysis.call.exposures, partial(tables.terms, interval="wald")
    )


def study(cases=1500, baseline=1.0, seed=1):
    """Two independent events each, three times as likely in the window."""
    rng = np.random.default_rng(seed)
    dose = rng.integers(40, 320, cases).repeat(2)
    rate = np.where((dose[:, None] <= DAYS) & (dose[:, None] + 27 >= DAYS), 3, 1) * baseline
    event = DAYS[np.argmax(np.log(rate) + rng.gumbel(size=rate.shape), 1)]
    return pd.DataFrame({"case": np.arange(cases).repeat(2), "start": 1, "end": 360, "event": event, "dose": dose})


def checked(frame, exposure=VACCINE, **settings):
    return sccs.standard(sccs.CaseSeries(frame), exposure).diagnose(**settings).table().set_index("check")


@cache
def sound():
    return checked(study(), population=100_000)


def test_a_sound_study_passes_every_check():
    assert sound().verdict.tolist() == ["not checked"] + ["pass"] * 5
    assert set(sound().remedy) == set(sound().reason[1:]) == {""}
    assert sound().figure["power"] == approx(sccs.planning.detectable_ratio(3000, risk=28, observed=360), rel=1e-3)


def test_a_common_outcome_fails():
    assert checked(study(60)[::2], incidence=0.3).verdict["rare outcome"] == "fail"
    rare = checked(study(60)[::2], population=4000).loc["rare outcome"]
    assert (rare.verdict, rare.figure) == ("pass", 0.015)


def test_an_outcome_that_recurs_need_not_be_rare():
    assert "recur" in checked(study(60), incidence=0.3).reason["rare outcome"]
    first = sccs.standard(sccs.CaseSeries(study(60), first_event_only=True), VACCINE)
    assert first.diagnose(incidence=0.3).table().verdict[0] == "fail"


def test_events_that_delay_doses_fail():
    frame = study()[::2]
    delayed = frame.assign(dose=frame.dose.mask((frame.dose - frame.event).between(1, 30), frame.event + 45))
    row = checked(delayed).loc["event-exposure independence"]
    assert (row.verdict, row.figure) == ("fail", 0)
    assert "event_dependent_exposure" in row.remedy


@pytest.mark.parametrize(("earlier", "probed"), [([], (-30, -1)), ([(-14, -1)], (-44, -15)), ([(-60, -31)], (-30, -1))])
def test_the_probe_is_the_nearest_days_before_exposure_that_have_no_window(earlier, probed):
    series = sccs.CaseSeries(study())
    fit = sccs.standard(series, sccs.Exposure("v", start="dose", windows=[*earlier, (0, 27)]))
    wider = sccs.standard(series, sccs.Exposure("v", start="dose", windows=[probed, *earlier, (0, 27)]))
    assert checks_of(fit).before_exposure(0).value == approx(wider.table().ratio[0])


def test_power_is_for_each_window():
    table = checked(study(40)[::2], sccs.Exposure("v", start="dose", windows=[(-7, -1), (0, 0), (1, 30)])).loc["power"]
    assert list(table.label) == ["day 0", "days 1 to 30"]
    assert list(table.figure) == approx(
        [sccs.planning.detectable_ratio(40, risk=days, observed=360) for days in (1, 30)]
    )
    assert list(table.verdict) == ["fail", "pass"]


def steep_age():
    return sccs.semiparametric(sccs.CaseSeries(study(2500, np.exp(-DAYS / 50) * (1 + 2 * (DAYS % 90 < 20)))), VACCINE)


def wrong_far_from_the_dose():
    """The rate is constant from 40 days before the dose to 70 after, and nowhere else."""
    lag = DAYS - study(6000).dose.to_numpy()[:, None]
    frame = study(6000, np.where(lag < -40, 0.2, np.where(lag > 70, 5, 1)))
    return sccs.scri(sccs.CaseSeries(frame), sccs.Exposure("v", start="dose", windows=[(0, 27)], control=[(28, 70)]))


def delayed_and_modelled():
    lag = DAYS - study().dose.to_numpy()[:, None]
    frame = study(baseline=np.where((lag >= -20) & (lag < 0), 0.1, 1))
    return sccs.standard(sccs.CaseSeries(frame), sccs.Exposure("v", start="dose", windows=[(-20, -1), (0, 27)]))


def doses_stop():
    frame = study(3000)[::2]
    seen = frame.assign(dose=frame.dose.where(frame.dose <= frame.event))
    return sccs.event_dependent_exposure(sccs.CaseSeries(seen), VACCINE)


@pytest.mark.parametrize(
    ("fitted", "passing"), [(steep_age, 4), (wrong_far_from_the_dose, 4), (delayed_and_modelled, 5), (doses_stop, 2)]
)
def test_a_true_model_raises_no_false_alarm(fitted, passing):
    verdicts = list(fitted().diagnose().table().verdict)
    assert (verdicts.count("fail"), verdicts.count("pass")) == (0, passing)


def test_a_held_term_stays_held():
    wrong = sccs.standard(sccs.CaseSeries(study()), VACCINE).hold({0: 0.0})
    assert checks_of(wrong).before_exposure(0).value < 0.9 * sound().figure["event-exposure independence"]


def test_events_that_end_observation_fail():
    frame = study()[::2]
    fatal = frame.assign(end=frame.end.mask(frame.case % 2 == 0, np.minimum(frame.event + 5, 360)))
    row = checked(fatal).loc["event-observation independence"]
    assert row.verdict == "fail"
    assert "event_dependent_observation" in row.remedy


def test_a_trend_fails_until_it_is_modelled():
    frame = study(baseline=np.where(DAYS > 180, 3, 1))[::2]
    row = checked(frame).loc["time stability"]
    assert row.verdict == "fail"
    assert row.figure == approx(1.7, abs=0.25)
    adjusted = sccs.standard(sccs.CaseSeries(frame), VACCINE, age=sccs.Groups([181]))
    assert checks_of(adjusted).time_stability().lower <= 1.1


def test_clustered_recurrences_fail():
    frame = study()
    frame.loc[1::4, "event"] = np.minimum(frame.event[0::4].to_numpy() + 7, 360)
    row = checked(frame).loc["independence of recurrences"]
    assert row.verdict == "fail"
    assert "diagonal_dependence" in row.remedy


def test_few_events_fail_on_power_and_what_cannot_be_checked_says_why():
    table = checked(study(5)[::2])
    assert table.verdict["power"] == "fail"
    assert table.verdict["rare outcome"] == table.verdict["independence of recurrences"] == "not checked"
    assert "population" in table.reason["rare outcome"]


def test_a_check_that_cannot_run_leaves_the_others():
    table = checked(study(200)[::2].query("event >= dose").assign(start=lambda frame: frame.dose))
    assert "no time at risk" in table.reason["event-exposure independence"]
    assert table.verdict["power"] == table.verdict["event-observation independence"] == "pass"


def test_masking_hides_figures_that_rest_on_small_counts():
    fit = sccs.standard(sccs.CaseSeries(study(4)[::2]), VACCINE).masked(5)
    row = fit.diagnose(population=1000).table().iloc[0]
    assert (row.verdict, row.masked, np.isnan(row.figure)) == ("pass", True, True)


@pytest.mark.parametrize("settings", [{"incidence": 2}, {"population": 3}, {"incidence": 0.1, "population": 1e6}])
def test_bad_settings(settings):
    with pytest.raises(sccs.InputError):
        checked(study(5), **settings)


def test_command(tmp_path, capsys):
    study(60)[::2].to_csv(tmp_path / "cases.csv", index=False)
    path = tmp_path / "study.toml"
    path.write_text('method="standard"\ndata.file="cases.csv"\n[[exposure]]\nname="v"\nstart="dose"\nwindows=[[0,27]]')
    assert run(["diagnose", str(path), "--incidence", "0.5", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["checks"][0]["verdict"] == "fail"
    assert run(["diagnose", str(path)]) == 0
    assert "Not checked, rare outcome" in capsys.readouterr().out
