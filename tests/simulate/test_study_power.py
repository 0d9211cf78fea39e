"""Power for a user's own study, from Python and the command line."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sccsjax as sccs
from sccsjax.cli import run

DATA = pd.DataFrame({"id": range(100), "from": 1, "end": 100, "event": np.arange(1, 101), "dose": 30})
STUDY = {
    "method": "standard",
    "data": {"case": "id", "start": "from"},
    "exposure": [{"name": "vaccine", "start": "dose", "windows": [[0, 19]]}],
}
TOML = """method = "standard"
data = {file = "cases.csv", case = "id", start = "from"}
exposure = [{name = "vaccine", start = "dose", windows = [[0, 19]]}]
"""


@pytest.fixture
def study_file(tmp_path):
    DATA.to_csv(tmp_path / "cases.csv", index=False)
    (tmp_path / "study.toml").write_text(TOML)
    return str(tmp_path / "study.toml")


def test_power_is_that_of_the_binomial_count_in_the_window(study_file, capsys):
    count = np.arange(1, 100)
    rejects = abs(np.log(4 * count / (100 - count))) > 1.96 * np.sqrt(1 / count + 1 / (100 - count))
    row = sccs.simulate.power(STUDY, {"vaccine": 1.6}, 1000, seed=1, data=DATA).table().iloc[0]
    assert abs(row.power - stats.binom.pmf(count, 100, 1.6 / 5.6) @ rejects) < 3 * row.power_mcse

    assert run(["simulate", study_file, "--ratios", "1.6", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["terms"][0]["power"] == row.power
    assert run(["simulate", study_file, "--ratios", "vaccine=1.6"]) == 0
    assert f"{row.power:.3f} ({row.power_mcse:.3f})" in capsys.readouterr().out


def test_quantile_groups_are_those_of_the_real_events():
    study = STUDY | {"age": {"quantiles": 2}}
    table = sccs.simulate.power(study, {"vaccine": 2, "age": 3}, 300, seed=1, data=DATA).table()
    assert table.label[1] == "days 51 to 100"
    assert (abs(table.bias) < 0.08).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--ratios", "two"], "Write numbers"),
        (["--ratios", "drug=2"], "drug"),
        (["--ratios", "2", "3"], "has 2 ratios"),
        (["--ratios", "2", "--seed", "-1"], "seed"),
    ],
)
def test_bad_arguments_are_refused(study_file, capsys, arguments, message):
    assert run(["simulate", study_file, *arguments]) == 2
    assert message in capsys.readouterr().err


def test_methods_that_cannot_be_batched_are_refused():
    with pytest.raises(sccs.InputError, match="not for semiparametric"):
        sccs.simulate.power(STUDY | {"method": "semiparametric"}, {}, 10, seed=1, data=DATA)
