"""The vaccine and drug protocols recover their truth from raw tables, and go wrong without their settings."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

import sccsjax as sccs
from sccsjax.simulate.protocols import drug, vaccine
from sccsjax.simulate.protocols.writing import PROTOCOLS

ROOT = Path(__file__).parents[2]


def errors_from(truth, table):
    """In standard errors."""
    return ((table.estimate - np.log(truth)) / table.std_error).to_numpy()


@pytest.mark.parametrize("name", PROTOCOLS)
def test_the_manual_shows_the_study_file_that_runs(name):
    shown = re.search(r"```toml\n(.*?)```", (ROOT / f"docs/protocols/{name}.md").read_text("utf-8"), re.S)[1]
    assert shown == (ROOT / f"sccsjax/simulate/protocols/{name}.toml").read_text("utf-8")


def test_the_vaccine_protocol(tmp_path, monkeypatch):
    path = sccs.simulate.write_protocol("vaccine", tmp_path)
    truth = [*vaccine.RATIOS.values(), vaccine.INFECTION]
    assert (np.abs(errors_from(truth, sccs.fit_study(path).table())) < 1.96).all()

    monkeypatch.chdir(tmp_path)
    study = tomllib.loads(path.read_text("utf-8"))
    study["exposure"][0]["control"][0] = [-89, -30]
    with pytest.warns(sccs.SccsWarning, match="fall before an earlier dose"):
        assert errors_from(truth, sccs.fit_study(study).table())[0] > 3

    with pytest.raises(sccs.InputError, match="exists already"):
        sccs.simulate.write_protocol("vaccine", tmp_path)


def test_the_drug_protocol(tmp_path):
    table = sccs.fit_study(sccs.simulate.write_protocol("drug", tmp_path)).sensitivity()
    for variant in ("main analysis", "First events", "Women", "Risk interval"):
        assert (np.abs(errors_from(list(drug.RATIOS.values()), table[table.variant == variant])) < 2.1).all()
    unjoined = table[table.variant == "No joining"].iloc[:1]
    assert errors_from(drug.RATIOS["days 0 to 29"], unjoined) < -5
