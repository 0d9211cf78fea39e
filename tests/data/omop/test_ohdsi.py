"""The designs whose cases and estimates OHDSI's SelfControlledCaseSeries 6.1.4 has given, as study files."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sccsjax as sccs
from sccsjax.api.study import Study
from tests.omop_sources import KINDS, copy_as

NETWORK = Path(__file__).parents[4] / "shared" / "network"
DATABASES = {"omop_cases": NETWORK / "omop_cases" / "cdm", "eunomia": NETWORK / "eunomia"}
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not NETWORK.is_dir(), reason="OHDSI's answers are not present")]
DESIGNS = [
    pytest.param(folder, design, id=f"{folder}-{design['name']}")
    for folder in DATABASES
    if NETWORK.is_dir()
    for design in json.loads((NETWORK / folder / "scenarios.json").read_text())
]
KEYS = {
    "outcome_id": "outcome",
    "naive_period": "run_in",
    "first_outcome_only": "first_event_only",
    "study_periods": "period",
    "nesting_cohort_id": "nesting",
    "gender_concept_ids": "gender",
    "restrict_time_to_era_id": "in_use",
}


def days(window):
    return [
        f"end{window[edge]:+d}" if window[f"{edge}_anchor"] == "era end" else window[edge] for edge in ("start", "end")
    ]


def study_of(folder, design):
    """Windows of the same drugs share an exposure, as a user would write them."""
    data = {"omop": DATABASES[folder]} | {key: design[name] for name, key in KEYS.items() if name in design}
    if "min_age" in design or "max_age" in design:
        data["ages"] = [design.get("min_age", 0), design.get("max_age", 150)]
    exposures, labels = {}, {}
    for window in design["windows"]:
        keys = {"concepts": window["era_ids"], "first_era_only": window["first_occurrence_only"], "windows": []}
        name = str(window["era_ids"])
        exposures.setdefault(name, {"name": name} | keys)["windows"].append(days(window))
        labels.setdefault(name, []).append(window["label"])
    if "control" in design:
        exposures[str(design["control"]["era_ids"])]["control"] = [days(design["control"])]
    study = {
        "method": "scri" if "control" in design else "standard",
        "data": data,
        "exposure": list(exposures.values()),
        "model": {"end_probe": design["end_probe_days"]},
    }
    return study, [label for group in labels.values() for label in group] + ["End of observation period"]


@pytest.mark.parametrize(("folder", "design"), DESIGNS)
def test_cases_and_estimates_are_those_of_ohdsi(folder, design):
    expected = json.loads((NETWORK / folder / "expected.json").read_text())[design["name"]]
    study, labels = study_of(folder, design)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(born after their observation|count more than once)", sccs.SccsWarning)
        series, fit = Study.read(study).call().data, sccs.fit_study(study)

    cases = series.cases
    dates = series.events.assign(event=lambda events: events.event.astype(str)).groupby("case").event.agg(" ".join)
    found = cases[["person_id", "observation_period_id"]].assign(
        start=cases.start.astype(str),
        end=cases.end.astype(str),
        age_days_at_start=(cases.start - cases.birth).dt.days,
        noninformative_end=1 - cases.censored,
        event_dates=dates[cases.case].to_numpy(),
    )
    theirs = pd.read_csv(NETWORK / folder / "expected_cases" / f"{design['name']}.csv")
    assert sorted(found.to_numpy().tolist()) == sorted(theirs[found.columns].to_numpy().tolist())
    assert (len(cases), len(series.events)) == (expected["cases"], expected["events"])
    assert (fit.attrition[["cases_left_out", "events_left_out"]] >= 0).all(axis=None)

    table = fit.table(interval="profile").set_axis(labels[: len(fit.names)])
    assert len(table) == len(expected["terms"])
    # OHDSI leaves out a case whose days are all alike, and counts the days of an SCRI's cases that have no event.
    rows = fit.split_rows()
    rows = rows[rows.duplicated("case", keep=False) | (rows.iloc[:, 6:].iloc[:, :-1] > 0).any(axis=1)]
    for term in expected["terms"]:
        row, place = table.loc[term["term"]], labels.index(term["term"])
        if "control" in design:
            assert row.events == term["events"]
        elif place < len(design["windows"]):
            assert (row.events, row.time_at_risk) == (term["events"], term["days"])
        else:
            assert rows.iloc[:, -1].dot(rows[["events", "time_at_risk"]]).tolist() == [term["events"], term["days"]]
        if term["gnm_log_rr"] is None:
            assert (row.estimate, term["events"]) == (-np.inf, 0)
            assert np.log(row.upper) == pytest.approx(term["profile_upper"], abs=3e-4)
            continue
        assert [row.estimate, row.std_error] == pytest.approx([term["log_rr"], term["gnm_wald_se"]], abs=1e-5)
        bounds = [term["exact_profile_lower"], term["exact_profile_upper"]]
        assert np.log([row.lower, row.upper]) == pytest.approx(bounds, abs=1e-5)
        statistic = fit.likelihood_ratio_test(place).statistic
        assert statistic / 2 == pytest.approx(term["llr"], abs=1e-5)

    profile = pd.DataFrame(expected["profile_of_first_term"])
    ours = fit.profile(0, profile.point.to_numpy()).log_likelihood
    np.testing.assert_allclose(ours - ours.max(), profile.value - profile.value.max(), atol=1e-4)


@pytest.mark.parametrize("kind", KINDS[1:])
def test_every_kind_of_database_gives_the_same_fit(kind, tmp_path, request):
    """The design that has every rule, on the awkward database."""
    (design,) = [param.values[1] for param in DESIGNS if param.id == "omop_cases-everything"]
    study, _ = study_of("omop_cases", design)
    server = request.getfixturevalue("postgres") if kind == "postgresql" else None
    with warnings.catch_warnings(action="ignore", category=sccs.SccsWarning):
        from_text, other = (
            sccs.fit_study(study, data) for data in (None, copy_as(kind, DATABASES["omop_cases"], tmp_path, server))
        )
    pd.testing.assert_frame_equal(other.table(), from_text.table())
    pd.testing.assert_frame_equal(other.attrition, from_text.attrition)
