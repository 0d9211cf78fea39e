"""Several outcomes from one reading equal the same outcomes fitted one by one."""

import tomllib
from functools import partial

import numpy as np
import pandas as pd
import pytest

import sccsjax as sccs
from sccsjax import demo
from sccsjax.api.study import Study
from sccsjax.data.omop import reader

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return sccs.simulate.write_omop(tmp_path_factory.mktemp("omop"), people=1500, negative_controls=3, cases=400)


@pytest.fixture
def study(path):
    content = tomllib.loads(path.read_text())
    content["data"] |= {"omop": path.parent, "nesting": 3, "ages": [18, 90]}
    content["exposure"][0]["windows"] = [[0, "end"]]
    return content


def alone(study, outcome, **data):
    plain = {key: value for key, value in study.items() if key != "negative_controls"}
    return sccs.fit_study(plain | {"data": study["data"] | {"outcome": outcome} | data})


def test_controls_are_read_once_and_equal_their_own_fits(study, monkeypatch):
    reads = []

    def counted(read, *given, **settings):
        reads.append(read.__name__)
        return read(*given, **settings)

    for name in ("read_cases", "read_eras"):
        read = getattr(reader, name)
        monkeypatch.setattr(reader, name, partial(counted, read))
    concepts = study["negative_controls"]["outcomes"]
    with pytest.warns(sccs.SccsWarning, match="concept 77 was not fitted: the table condition_era has no record"):
        fits = sccs.fit_controls(study | {"negative_controls": {"outcomes": [77, *concepts], "cohorts": [2]}})
    assert reads == ["read_cases", "read_eras"]
    assert list(fits) == [*(f"Negative control {k} ({code})" for k, code in enumerate(concepts, 1)), "cohort 2"]
    for fit, outcome in zip(fits.values(), [*concepts, {"cohort": 2}], strict=True):
        pd.testing.assert_frame_equal(fit.table(), alone(study, outcome).table())
        pd.testing.assert_frame_equal(fit.attrition, alone(study, outcome).attrition)


def test_each_outcome_and_gender_of_a_database(study):
    concept = study.pop("negative_controls")["outcomes"][0]
    table = sccs.fit_each(study, outcomes=[concept, 77], by="gender")
    assert table.gender.tolist() == ["female", "female", "male", "male", ""]
    expected = [alone(study, concept, gender=gender).estimates for gender in ("female", "male")]
    np.testing.assert_allclose(table.estimate[:4], np.concatenate(expected), atol=1e-9)
    assert table.status[4].startswith("not fitted: the table condition_era has no record of concept 77")


def test_variants_of_a_database_study(study):
    del study["negative_controls"]
    variants = [
        {"name": "men", "subgroup": {"gender": "male"}},
        {"name": "from cohorts", "without": "exposure.drug.concepts", "exposure": {"cohorts": [1]}},
        {"name": "first", "data": {"first_event_only": True}},
    ]
    fit, outcome = sccs.fit_study(study | {"variant": variants}), study["data"]["outcome"]
    expected = [alone(study, outcome, gender="male"), fit, alone(study, outcome, first_event_only=True)]
    for variant, same in zip(fit.variants.values(), expected, strict=True):
        np.testing.assert_allclose(variant.estimates, same.estimates, atol=1e-9)


def test_the_check_of_the_last_days_is_the_fitted_term(study):
    """With or without the term in the model, and with a term of another length."""
    del study["negative_controls"]
    fits = [sccs.fit_study(study | {"model": {"end_probe": days}}) for days in (30, 0, 10)]
    for fit in fits:
        checks = fit.diagnose().table().set_index("check")
        assert checks.figure["event-observation independence"] == pytest.approx(fits[0].table().ratio.iloc[-1])
        assert checks.verdict["time stability"] != "not checked"


def test_a_plain_fit_says_that_it_is_not_calibrated(path):
    with pytest.warns(sccs.SccsWarning, match="uncalibrated"):
        sccs.fit_study(path)
    assert path.parent / "person.csv" in Study.read(path).files()
    elsewhere = tomllib.loads(path.read_text())
    assert path.parent / "person.csv" in Study.read(elsewhere).files(path.parent)


def test_controls_that_are_columns_and_their_like_warnings():
    data, study = demo.data(), dict(demo.STUDY)
    keys = {"event": "event", "start": "start", "end": "end"} | study.get("data", {})
    event, start, end = (data[keys[key]] for key in ("event", "start", "end"))
    data = data.assign(a=start + (end - event), b=event.shift(1, fill_value=event[0]), blank=None)
    data.loc[:1, "a"], data.loc[:2, "b"] = start.min() - (end - start).max(), start.min() - (end - start).max()
    with pytest.warns(sccs.SccsWarning) as caught:
        fits = sccs.fit_controls(study | {"negative_controls": {"outcomes": ["a", "blank", "b"]}}, data)
    messages = [str(warning.message) for warning in caught]
    assert list(fits) == ["a", "b"]
    assert sum("(and likewise 1 more): Events outside observation" in message for message in messages) == 1
    assert any("blank was not fitted" in message for message in messages)
    with pytest.warns(sccs.SccsWarning, match="outside observation"):
        np.testing.assert_allclose(
            fits["b"].estimates, sccs.fit_study(study | {"data": keys | {"event": "b"}}, data).estimates
        )
