"""What makes two sites' designs differ, and what does not."""

import datetime
import json
from dataclasses import replace

import pandas as pd
import pytest

import sccsjax as sccs
from sccsjax.evidence import Profile, pool
from sccsjax.evidence.designs import design_of, refuse_different
from tests.evidence.studies import DRUG, cases, fitted, series

NORTH, SOUTH = cases(80, 3, 1), cases(80, 3, 2)
DIFFERENT = {
    "windows is": lambda: fitted(SOUTH, replace(DRUG, windows=[(1, 14)])),
    "overlap is not set at north": lambda: fitted(SOUTH, replace(DRUG, overlap="multiply")),
    "exposures other": lambda: fitted(SOUTH, replace(DRUG, name="other")),
    "model age": lambda: fitted(SOUTH, age=sccs.Groups([183])),
    "firth": lambda: fitted(SOUTH, firth=True),
    "method is": lambda: sccs.scri(series(SOUTH), replace(DRUG, control=[(29, 99)])),
    "run_in": lambda: sccs.standard(series(SOUTH, run_in=30), DRUG),
    "period": lambda: sccs.standard(series(SOUTH, period=[1, 300]), DRUG),
    "ages": lambda: sccs.standard(series(SOUTH, ages=[0, 5]), DRUG),
    "first_event_only": lambda: sccs.standard(series(SOUTH, first_event_only=True), DRUG),
}


@pytest.mark.parametrize("difference", DIFFERENT)
def test_a_difference_is_named(difference):
    with pytest.raises(sccs.InputError, match=f"designs differ.*{difference}.* at south"):
        pool({"north": fitted(NORTH), "south": DIFFERENT[difference]()})


def test_held_terms_are_part_of_the_design():
    north, south = (fitted(frame, age=sccs.Groups([183])) for frame in (NORTH, SOUTH))
    with pytest.raises(sccs.InputError, match="held age"):
        pool([north.hold({1: 0.1}), south.hold({1: 0.2})])


@pytest.mark.slow
def test_names_of_columns_and_ways_of_writing_are_no_difference():
    def dated(frame):
        days = {name: pd.Timestamp("2020-12-31") + pd.to_timedelta(frame[name], "D") for name in frame.columns[1:]}
        return frame.assign(**days, amount=1 + frame.case % 3)

    north = sccs.standard(
        series(dated(NORTH), period=["2021-01-05", "2021-12-01"]),
        sccs.Exposure("drug", start="dose", windows=[(1, 7), (8, 28)], value="amount"),
        calendar=sccs.Groups(["2021-07-01"]),
    )
    renamed = dated(SOUTH).rename(columns={"case": "id", "dose": "jab", "event": "onset", "amount": "mg"})
    period = [[datetime.date(2021, 1, 5), pd.Timestamp("2021-12-01")]]
    south = sccs.standard(
        sccs.CaseSeries(renamed, case="id", start="start", end="end", event="onset", period=period, run_in=0.0),
        sccs.Exposure("drug", start=["jab"], windows=[[1.0, 7], [8, 28]], value="mg", overlap="latest"),
        calendar=sccs.Groups((datetime.date(2021, 7, 1),)),
        firth=False,
        interactions=[],
    )
    assert design_of(north) == design_of(south) == json.loads(json.dumps(design_of(south)))
    assert pool([north, south]).table().sites.tolist() == [2, 2]


def test_a_saved_fit_is_held_to_its_method_and_its_terms(tmp_path):
    design = design_of(fitted(NORTH))
    refuse_different({"saved": {"method": "standard"}, "north": design})
    with pytest.raises(sccs.InputError, match="method"):
        refuse_different({"saved": {"method": "scri"}, "north": design})
    others = {"same": fitted(SOUTH), "windows": DIFFERENT["windows is"](), "run_in": DIFFERENT["run_in"]()}
    for name, fit in others.items():
        fit.save(tmp_path / f"{name}.json")
    assert pool([fitted(NORTH), sccs.load(tmp_path / "same.json")]).table().sites[0] == 2
    for name in ("windows", "run_in"):
        with pytest.raises(sccs.InputError, match="designs differ"):
            pool([fitted(NORTH), sccs.load(tmp_path / f"{name}.json")])


@pytest.mark.slow
def test_a_factor_needs_the_same_levels_at_each_site():
    def fit(levels, counts):
        frame = pd.DataFrame({"set": 1, "kind": list(levels), "n": counts})
        return sccs.conditional_poisson(sccs.Strata(frame, stratum="set", outcome="n"), "kind")

    assert pool([fit("abc", [3, 5, 9]), fit("abc", [7, 15, 21])]).table().ratio.round(3).tolist() == [2, 3]
    with pytest.raises(sccs.InputError, match="other terms"):
        pool([fit("abc", [3, 5, 9]), fit("ac", [4, 5])])


@pytest.mark.slow
def test_the_last_days_term_is_part_of_the_design_but_no_exposure():
    north, south = (sccs.standard(series(frame), DRUG, end_probe=30) for frame in (NORTH, SOUTH))
    assert pool([north, south]).table().effect.tolist() == ["drug"]
    assert Profile.of(north)(north.estimates.iloc[0]) == pytest.approx(0, abs=1e-6)
    with pytest.raises(sccs.InputError, match="end_probe is 30 at site 1 but not set at site 2"):
        pool([north, fitted(SOUTH)])


@pytest.mark.slow
def test_omop_sites_are_held_to_the_same_cases_and_drugs(tmp_path):
    for seed in (1, 2):
        sccs.simulate.write_omop(tmp_path / str(seed), people=600, cases=300, negative_controls=1, seed=seed)

    def fit(seed, by=None, **rules):
        series = sccs.OmopSeries(tmp_path / str(seed), **{"outcome": {"cohort": 2}} | rules)
        return sccs.standard(series, sccs.Exposure("drug", cohorts=1, windows=[(0, "end")], by=by))

    first = fit(1)
    assert len(pool([first, fit(2)]).sites()) == 2
    others = {"outcome": 2000001002, "nesting": 3, "gender": "male", "in_use": {"cohort": 1}, "run_in": 9}
    for key, value in others.items():
        with pytest.raises(sccs.InputError, match=f"designs differ.*{key}"):
            pool([first, fit(2, **{key: value})])
    with pytest.raises(sccs.InputError, match=r"designs differ.*by is"):
        pool([fit(1, by="gender"), fit(2, by="cohort")])


def test_one_level_against_two_references_is_not_pooled():
    def fit(reference, counts):
        frame = pd.DataFrame({"set": [1, 1, 2, 2], "brand": [reference, "c"] * 2, "n": counts})
        return sccs.conditional_poisson(sccs.Strata(frame, stratum="set", outcome="n"), "brand")

    assert pool([fit("a", [1, 2, 3, 4]), fit("a", [2, 8, 4, 6])]).table().ratio[0] == pytest.approx(20 / 10, rel=1e-3)
    with pytest.raises(sccs.InputError, match="reference level of brand"):
        pool([fit("a", [1, 2, 3, 4]), fit("b", [2, 8, 4, 6])])
