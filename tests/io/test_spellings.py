"""Levels that differ only in letter case or spaces are named wherever a column gives levels."""

import numpy as np
import pandas as pd
import pytest

import sccsjax as sccs
from sccsjax.data.stored_cohort import merged_levels
from sccsjax.io.table import Table

CASE = np.arange(60)
FRAME = pd.DataFrame({"case": CASE, "start": 1, "end": 100, "event": CASE * 7 % 97 + 1, "dose": 20 + CASE % 11})
FRAME = FRAME.assign(brand=np.resize(["Alfa", "alfa", "beta"], 60), set=CASE // 6, count=CASE % 4)
STUDY = {"method": "conditional_poisson", "data": {"stratum": "set", "outcome": "count"}, "model": {"formula": "dose"}}
WINDOW = {"start": "dose", "windows": [(0, 40)]}


def labels(values, key="id"):
    return Table(pd.DataFrame({"id": range(len(values)), "town": values}), key).labels("town")


@pytest.mark.parametrize("kind", [object, "string", "category"])
@pytest.mark.parametrize("other", ["new york", "New  York", "New\u00a0York", "NewYork"])
def test_the_spellings_are_named_and_kept_apart(kind, other):
    with pytest.warns(sccs.SccsWarning, match="column 'town' differ only in letter case") as caught:
        assert labels(pd.Series(["New York", other, "Oslo", None], dtype=kind)).nunique() == 3
    assert [word in str(caught[0].message) for word in ("'New York'", repr(other), "Oslo")] == [True, True, False]


def test_nothing_is_said_of_padding_unused_levels_switches_or_identifiers():
    assert labels(["Oslo", " Oslo ", "O-slo"]).nunique() == 2
    assert labels(pd.Categorical(["a", "b"], ["A", "a", "b"])).nunique() == 2
    assert labels(["TRUE", "true", "False"]).tolist() == [1, 1, 0]
    assert labels(["aB", "Ab"], key="town").nunique() == 2
    assert labels([f"{letter}{k}" for letter in "aA" for k in range(6000)]).nunique() == 12000


def strata():
    return sccs.Strata(FRAME, stratum="set", outcome="count")


@pytest.mark.parametrize(
    "call",
    [
        lambda: sccs.conditional_poisson(strata(), "brand"),
        lambda: sccs.fit_each(STUDY, FRAME.assign(set=CASE % 6), by="brand"),
        lambda: sccs.standard(sccs.CaseSeries(FRAME), sccs.Exposure("drug", by="brand", **WINDOW)),
        lambda: sccs.standard(
            sccs.CaseSeries(FRAME), sccs.Exposure("drug", **WINDOW), age=sccs.Groups([50], by="brand")
        ),
        lambda: sccs.standard(
            sccs.CaseSeries(FRAME.assign(first="Alfa", second="alfa", later=70)),
            sccs.Exposure("drug", start=["dose", "later"], windows=[(0, 9)], by=["first", "second"]),
        ),
        lambda: merged_levels([["Alfa", "beta"], ["alfa"]]),
    ],
)
def test_every_use_of_levels_warns(call):
    with pytest.warns(sccs.SccsWarning) as caught:
        call()
    assert any("'Alfa' and 'alfa'" in str(warning.message) for warning in caught)
