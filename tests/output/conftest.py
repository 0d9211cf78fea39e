"""One small study for all tests of results, so that its kernels compile once."""

import pandas as pd
import pytest

import sccsjax as sccs

STUDY = """method = "standard"
data.file = "cases.csv"
[[exposure]]
name = "<script>$v$ & 疫苗"
start = "dose"
windows = [[0, 9], [10, 19], [20, 29], [200, 210]]
"""


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    """The windows have 17, 3 and 0 events and no time at risk; 41 events are elsewhere, and 2 cases have none."""
    folder = tmp_path_factory.mktemp("private")
    events = [52] * 17 + [63] * 3 + list(range(1, 42)) + [None] * 2
    frame = pd.DataFrame({"case": range(63), "start": 1, "end": 100, "event": events, "dose": 50})
    frame.to_csv(folder / "cases.csv", index=False)
    (folder / "study.toml").write_text(STUDY, encoding="utf-8")
    return folder / "study.toml"


@pytest.fixture(scope="session")
def fit(study):
    return sccs.fit_study(study)
