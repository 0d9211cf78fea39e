"""The simulated OMOP database has the sizes and the truth that were asked for."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

from sccsjax.errors import InputError
from sccsjax.simulate import omop_tables, write_omop


def tables_of(study):
    """With dates as days, and every table's columns under the same short names."""
    tables = {file.stem: pd.read_parquet(file) for file in study.parent.glob("*.parquet")}
    for table in tables.values():
        for column in table.filter(like="_date"):
            table[column.split("_")[-2]] = pd.to_datetime(table.pop(column)).to_numpy("datetime64[D]").astype(int)
    return tables


def test_each_condition_has_its_ratio_and_bias_on_the_drug(tmp_path, monkeypatch):
    monkeypatch.setattr(omop_tables, "_PEOPLE_IN_A_PART", 7000)
    settings = {"people": 20_000, "cases": 15_000, "negative_controls": 3, "eras": 150_001}
    study = write_omop(tmp_path, ratio=3, bias=(0.3, 0.4), format="parquet", **settings)
    tables, truth = tables_of(study), pd.read_csv(tmp_path / "truth.csv")
    periods, drugs, conditions = (tables[name] for name in ("observation_period", "drug_era", "condition_era"))
    assert (len(tables["person"]), len(drugs) + len(conditions)) == (20_000, 150_001)
    assert set(periods.person_id.value_counts()) == {1, 2}
    assert conditions.condition_era_id.is_unique
    assert {*drugs.drug_concept_id, *conditions.condition_concept_id} <= set(tables["concept"].concept_id)

    plan = tomllib.loads(study.read_text())
    assert truth.concept_id.tolist() == [plan["data"]["outcome"], *plan["negative_controls"]["outcomes"]]
    assert truth.ratio.tolist() == [3, 1, 1, 1]
    eras = drugs[drugs.drug_concept_id.isin(plan["exposure"][0]["concepts"])]
    observed, on_drug = ((rows.end - rows.start + 1).groupby(rows.person_id).sum() for rows in (periods, eras))
    for code, ratio, bias in truth.itertuples(index=False):
        events = conditions[conditions.condition_concept_id == code]
        assert (events.person_id.nunique(), within(events, periods)) == (15_000, len(events))
        share = (on_drug / observed).fillna(0)[events.person_id].to_numpy()
        exposed = within(events, eras)
        estimate = brentq(lambda r, p=share, n=exposed: (r * p / (r * p + 1 - p)).sum() - n, 0.01, 100)
        assert np.log(estimate) == pytest.approx(np.log(ratio) + bias, abs=3.5 / np.sqrt(exposed))


def within(events, stretches):
    pairs = events.merge(stretches, on="person_id", suffixes=("_event", ""))
    return pairs.start_event.between(pairs.start, pairs.end).sum()


def test_biases_are_drawn_from_their_normal_distribution(tmp_path):
    write_omop(tmp_path, people=1, negative_controls=900, bias=(0.3, 0.2))
    assert pd.read_csv(tmp_path / "truth.csv").bias.agg(["mean", "std"]).tolist() == pytest.approx([0.3, 0.2], abs=0.02)


def test_a_seed_gives_the_same_files_and_none_is_replaced(tmp_path):
    def contents(folder):
        return {file.name: file.read_bytes() for file in (tmp_path / folder).iterdir()}

    for folder, seed in [("a", 1), ("b", 1), ("c", 2)]:
        study = write_omop(tmp_path / folder, people=50, negative_controls=0, seed=seed)
    assert "negative_controls" not in tomllib.loads(study.read_text())
    with pytest.raises(InputError, match=r"person\.csv exists already"):
        write_omop(tmp_path / "a", people=60, format="parquet")
    assert contents("a") == contents("b") != contents("c")


@pytest.mark.parametrize(
    "setting",
    [{"people": 0}, {"cases": 5001}, {"ratio": 0}, {"bias": 0.2}, {"bias": (0, -1)}, {"eras": 9}, {"format": "x"}],
)
def test_a_setting_out_of_range_is_named_and_nothing_is_written(setting, tmp_path):
    with pytest.raises(InputError, match=f"^{next(iter(setting))} "):
        write_omop(tmp_path / "new", **setting)
    assert not (tmp_path / "new").exists()
