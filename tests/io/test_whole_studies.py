"""One study, however it is stored, gives one result."""

import gzip
import tomllib

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sccsjax as sccs
from tests.reference import day_number, expand
from tests.studies import AGE, STUDY, VACCINE, assert_agrees, frames, simulate, write_study

CASES = simulate(70, origin=day_number("1969-11-20"), births=True, spells=2)
DAYS = expand(CASES, [VACCINE], age=AGE)
SERIES = tomllib.loads(STUDY.replace("[data]", '[data]\nbirth = "birth"'))
COLUMNS = ["case", "birth", "start", "end", "event", "v"]

_rng = np.random.default_rng(7)
ROWS = pd.DataFrame({"case": np.arange(80) // 4, "y": _rng.poisson(2, 80), "x": _rng.normal(size=80).round(2)})
ROWS["arm"] = _rng.choice(["placebo", "trait\u00e9"], 80)
STRATA = {"method": "conditional_poisson", "data": {"stratum": "case", "outcome": "y"}, "model": {"formula": "x + arm"}}


def saved(frame, path, seed):
    """Shuffled, in a dialect drawn at random."""
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    ids = pick("{}", "{:08}", "P-{}", "9007199254740993{:03}")
    frame = frame.assign(case=frame.case.map(ids.format)).sample(frac=1, random_state=seed)
    separator, ending = pick(",", ";", "\t", "|", " "), pick("\n", "\r\n", "\r")
    text = frame.rename(columns=pick(str, str.upper, " {} ".format)).to_csv(
        sep=separator,
        decimal=pick(".", ","),
        na_rep=pick("", "NA", ".", "NULL") or "NA" * (separator == " "),
        date_format=pick("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d%b%Y", "%Y-%m-%dT13:45:00"),
        index=pick(False, True),
        quoting=pick(0, 1),
        lineterminator=ending,
    )
    text = pick("", f"Extract of 3 May{ending}{ending}") + text + pick("", ending * 2)
    path.write_bytes(pick(bytes, gzip.compress)(text.encode(pick("utf-8", "utf-8-sig", "utf-16"))))
    return path


@pytest.mark.parametrize("seed", range(16))
def test_a_case_series_in_any_dialect(tmp_path, seed):
    frame = frames(CASES, dates=seed % 4 > 0)["data"][COLUMNS]
    assert_agrees(sccs.fit_study(SERIES, saved(frame, tmp_path / "cases.txt", seed)), DAYS)


@pytest.fixture(scope="module")
def strata_estimates():
    return sccs.fit_study(STRATA, ROWS).estimates


@pytest.mark.parametrize("seed", range(16, 28))
def test_strata_in_any_dialect(tmp_path, strata_estimates, seed):
    assert_allclose(sccs.fit_study(STRATA, saved(ROWS, tmp_path / "rows.txt", seed)).estimates, strata_estimates)


KINDS = {
    "nullable": lambda frame: frame.convert_dtypes(),
    "arrow": lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda frame: frame.astype(object),
    "categorical": lambda frame: frame.astype({name: "category" for name in frame if name != "x"}),
    "polars": lambda frame: pytest.importorskip("polars").from_pandas(frame),
}


@pytest.mark.parametrize("kind", KINDS)
def test_kinds_of_frame(strata_estimates, kind):
    for dates in (False, True):
        assert_agrees(sccs.fit_study(SERIES, KINDS[kind](frames(CASES, dates=dates)["data"])), DAYS)
    assert_allclose(sccs.fit_study(STRATA, KINDS[kind](ROWS)).estimates, strata_estimates)


def test_a_study_file_pasted_from_a_document(tmp_path):
    study = write_study(tmp_path, CASES)
    study.write_text(STUDY.replace("[data]", '[data]\nbirth = "birth"').replace(" = ", "\u00a0=\u00a0"), "utf-8")
    assert_agrees(sccs.fit_study(study), DAYS)


def linked(cases, events):
    table = pd.DataFrame({"case": cases, "start": 1, "end": 50})
    return sccs.CaseSeries(table, events=pd.DataFrame({"case": events, "event": 9}))


@pytest.mark.parametrize(
    ("cases", "events"),
    [([7, 8], ["7"]), (["7", "A"], [7]), (["7", "A"], [7.0]), ([7, 8], ["\uff17"]), (["007", "008"], ["007"])],
)
def test_identifiers_of_other_types_are_linked(cases, events):
    assert list(sccs.person_periods(linked(cases, events)).query("event == 1").case) == cases[:1]


@pytest.mark.parametrize(("cases", "events"), [([7, 8], ["007"]), (["007", "008"], [7])])
def test_lost_zeros_are_named(cases, events):
    with pytest.raises(sccs.InputError, match="leading zeros"):
        linked(cases, events)


def test_a_number_that_could_be_either_case_is_refused():
    with pytest.warns(sccs.SccsWarning, match="'007' and '7'"), pytest.raises(sccs.InputError, match="more than one"):
        linked(["007", "7"], [7])


def test_a_spreadsheets_error_is_no_identifier_and_no_level():
    with pytest.raises(sccs.InputError, match="#REF!"):
        linked(["7", "#REF!"], [7])
    with pytest.raises(sccs.InputError, match="#DIV/0!"):
        sccs.fit_study(STRATA, ROWS.assign(x=["#DIV/0!", *ROWS.x[1:]]))


@pytest.mark.parametrize(
    ("call", "word"),
    [
        (lambda: sccs.fit_study(ROWS), "TOML"),
        (lambda: sccs.fit_study(STRATA | {3: 4}, ROWS), "no key 3"),
        (lambda: sccs.fit_study(STRATA, ROWS).contrast({0: "a"}), "weights"),
        (lambda: sccs.fit_study(STRATA, ROWS).hold([0]), "dict"),
        (lambda: sccs.fit_study(STRATA, ROWS).profile(0, "ab"), "numbers"),
        (lambda: sccs.fit_study(STRATA, ROWS).sweep(likelihood=[]), "list of values"),
        (lambda: sccs.CaseSeries(ROWS, case=0), "case must"),
        (lambda: sccs.CaseSeries(ROWS, event=ROWS.y), "event must"),
        (lambda: sccs.CaseSeries(ROWS, first_event_only="no"), "first_event_only"),
        (lambda: sccs.Strata(ROWS, stratum=["case", 3], outcome="y"), "stratum must"),
        (lambda: sccs.Exposure("v", start=[1, 2], windows=[(0, 1)]), "start of"),
        (lambda: sccs.Exposure("v", start="v", windows=[(0, 1)], by_dose="no"), "by_dose"),
    ],
)
def test_arguments_of_the_wrong_type(call, word):
    with pytest.raises(sccs.InputError, match=word):
        call()
