"""Input past a limit is refused before anything large is allocated."""

import bz2
import gzip
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sccsjax as sccs
from sccsjax import limits
from sccsjax.api.fit import analysis_of
from sccsjax.models import case_series
from tests.reference import day_number
from tests.studies import AGE, VACCINE, checked_fit, simulate

COUNT = 50_000
LIVES = pd.DataFrame({"case": np.arange(COUNT), "start": 0, "end": 32_872, "event": 50, "v": 40})
DAILY = [f"{day:%m-%d}" for day in pd.date_range("2001-01-01", "2001-12-31")]


def fit(frame, columns=None, by=None, **scales):
    exposure = sccs.Exposure("v", start="v", windows=[(0, 14)], by=by)
    return sccs.standard(sccs.CaseSeries(frame, **(columns or {})), exposure, **scales)


def daily_seasons():
    born = LIVES.assign(born=pd.Timestamp("1930-01-01"))
    return fit(born, {"birth": "born"}, age=sccs.Spline(3, step=5), season=sccs.Groups(DAILY))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: fit(LIVES[:2].assign(start="2021-01-01", end=["2021-12-31", "20021-12-31"])), "20021"),
        (lambda: fit(LIVES.assign(end=10**9)), "day number"),
        (lambda: fit(LIVES.assign(n=1e300), {"weight": "n"}), "count"),
        (lambda: fit(LIVES, age=sccs.Groups(every=1)), "age groups"),
        (lambda: fit(LIVES, by="case"), "50,000 terms"),
        (daily_seasons, "segments in all cases"),
    ],
)
def test_refusals_need_little_memory(call, words):
    tracemalloc.start()
    try:
        with pytest.raises(sccs.InputError, match=words):
            call()
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("kind", ["gz", "bz2", "zip", "xlsx"])
def test_a_file_that_expands_enormously(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 100_000)
    path, content = tmp_path / f"cases.{kind}", bytes(3_000_000)
    if kind in ("gz", "bz2"):
        path.write_bytes((gzip if kind == "gz" else bz2).compress(content))
    else:
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("cases.csv", content)
    with pytest.raises(sccs.InputError, match="unpacks to more than"):
        sccs.CaseSeries(path)


def test_cutting_a_few_cases_at_a_time_changes_nothing(monkeypatch):
    monkeypatch.setattr(case_series, "_SHARD_SEGMENTS", 10)
    cases = simulate(71, origin=day_number("2019-11-20"), births=True)
    result, _ = checked_fit(cases, [VACCINE], dates=True, age=AGE, calendar={"cuts": ["2020-01-01"]})
    assert len(analysis_of(result).model.objective.shards) > 2


def test_the_manual_states_every_limit():
    page = (Path(__file__).parents[1] / "docs" / "limits.md").read_text(encoding="utf-8")
    assert [name for name, value in vars(limits).items() if name.isupper() and f" {value:,} " not in page] == []
