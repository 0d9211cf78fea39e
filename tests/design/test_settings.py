"""Settings that make no sense are refused, and say why."""

import pytest

import sccsjax as sccs
from tests.studies import VACCINE, exposure, frames, simulate

SERIES = sccs.CaseSeries(**frames(simulate(40, 10)))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"windows": []}, "at least one window"),
        ({"windows": [0, 14]}, "pairs"),
        ({"windows": [(14, 0)]}, "ends before"),
        ({"windows": [(0, 14), (14, 28)]}, "overlap"),
        ({"windows": [(0, "end"), (30, 40)]}, "overlap.*Give that one a last day"),
        ({"windows": [(0, 1.5)]}, "whole days"),
        ({"windows": [(0, float("nan"))]}, "nan"),
        ({"washout": [(1, 5)]}, "`end`"),
        ({"end": "v_last", "washout": [(0, 5)]}, "day 1"),
        ({"overlap": "last"}, "latest"),
        ({"control": [(30, 40)]}, "scri"),
        ({"by": "sexx"}, "'sex'"),
    ],
)
def test_exposure(settings, words):
    with pytest.raises(sccs.InputError, match=words):
        sccs.standard(SERIES, sccs.Exposure("v", **{"start": "v", "windows": [(0, 14)]} | settings))


@pytest.mark.parametrize(
    ("scale", "settings", "words"),
    [
        ("age", {}, "exactly one"),
        ("age", {"cuts": [50], "every": 10}, "exactly one"),
        ("age", {"cuts": [50, 40]}, "increase"),
        ("age", {"cuts": ["2020-01-01"]}, "numbers"),
        ("age", {"cuts": [50], "reference": 999}, "999"),
        ("age", {"every": 0}, "every"),
        ("age", {"every": "month"}, "dates"),
        ("age", {"quantiles": 1}, "quantiles"),
        ("season", {"cuts": ["01-01", "07-01"]}, "date"),
    ],
)
def test_groups(scale, settings, words):
    with pytest.raises(sccs.InputError, match=words):
        sccs.standard(SERIES, exposure(VACCINE), **{scale: sccs.Groups(**settings)})


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: sccs.standard(SERIES), "nothing to estimate"),
        (lambda: sccs.standard(SERIES, exposure(VACCINE), exposure(VACCINE)), "own name"),
        (lambda: sccs.standard(SERIES, exposure(VACCINE), age=[40, 75]), "Groups"),
        (lambda: sccs.scri(SERIES, exposure(VACCINE)), "control"),
    ],
)
def test_model(call, words):
    with pytest.raises(sccs.InputError, match=words):
        call()
