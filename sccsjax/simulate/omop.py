"""A simulated OMOP database with a known truth, and a study file for it."""

import itertools
import textwrap
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from sccsjax.errors import InputError
from sccsjax.io.omop.rows import Stretches
from sccsjax.io.writing import PathLike, replacing, write_text
from sccsjax.settings import finite_numbers, one_of, positive, whole_number
from sccsjax.simulate import omop_tables
from sccsjax.simulate.new_folder import folder_for
from sccsjax.simulate.omop_people import Population
from sccsjax.simulate.omop_tables import DRUG, OUTCOME, Records

_WRITERS = {"csv": pyarrow.csv.CSVWriter, "parquet": pyarrow.parquet.ParquetWriter}
_TABLES = ("person", "observation_period", "drug_era", "condition_era", "cohort", "concept")
_STUDY = """\
# Simulated data. truth.csv has each outcome's true ratio, and the bias planted in it.
method = "standard"

[data]
omop = "."                       # the folder of this file
outcome = {outcome}             # a concept in condition_era
run_in = 180                     # days left out at the start of each observation period

[[exposure]]
name = "drug"
concepts = [{drug}]          # an ingredient in drug_era
windows = [[-30, -1], [0, "end"]]

[model]
end_probe = 30                   # a term for each case's last 30 days
"""
_CONTROLS = """
[negative_controls]              # outcomes that the drug does not cause
outcomes = [
{outcomes}
]
"""


def write_omop(
    folder: PathLike,
    *,
    people: int = 5000,
    negative_controls: int = 20,
    cases: int | None = None,
    ratio: float = 2.0,
    bias: tuple[float, float] = (0.0, 0.0),
    eras: int | None = None,
    seed: int = 1,
    format: str = "csv",
) -> Path:
    """Writes a simulated OMOP database, with one drug, one outcome and negative controls, and a study file for it.

    On the drug, each condition's rate is its true ratio times exp(bias). Nothing else changes a person's rate.
    `truth.csv` lists `concept_id`, `ratio` and `bias`. Cohort 1 is the drug's eras, cohort 2 is the outcome, and
    cohort 3 is an indication to nest in.

    Args:
        folder: Where the files go. It is made if need be, and no file in it is replaced.
        people: How many there are. Some have two observation periods, and 70% take the drug.
        negative_controls: How many conditions have a true ratio of 1.
        cases: How many people have each condition. By default, a tenth of them.
        ratio: The outcome's true relative incidence while on the drug.
        bias: The mean and standard deviation of a normal distribution. The outcome and each control draw their own
            bias from it, on the log scale.
        eras: The rows of `drug_era` and `condition_era` together, which other concepts make up. By default, other
            concepts have two rows for each person.
        seed: A whole number from 0. The ids of the concepts are the same for every seed.
        format: `"csv"` or `"parquet"`.

    Returns:
        The path of the study file, for `fit_study`.

    Raises:
        InputError: A setting is out of range, or a file exists already or cannot be written.
    """
    one_of(format, _WRITERS, "format")
    people, controls = whole_number(people, 1, "people"), whole_number(negative_controls, 0, "negative_controls")
    cases = max(people // 10, 1) if cases is None else whole_number(cases, 1, "cases")
    if cases > people:
        raise InputError(f"cases must be at most people, which is {people}, not {cases}.")
    random = np.random.default_rng(whole_number(seed, 0, "seed"))
    truth = _truth(random, positive(ratio, "ratio"), bias, controls)
    population = Population.draw(random, people)
    drugs, conditions = Records.of(DRUG, population.on_drug.stretches), _conditions(random, population, truth, cases)
    studied = len(drugs.code) + len(conditions.code)
    others = 2 * people if eras is None else whole_number(eras, studied, "eras") - studied

    # A table in the other format would not be replaced, but the folder could no longer be read.
    files = [f"{table}.{suffix}" for table in _TABLES for suffix in _WRITERS]
    place = folder_for([*files, "truth.csv", "study.toml"], folder)
    tables = (
        [omop_tables.person_table(random, people)],
        [omop_tables.period_table(population.periods)],
        omop_tables.era_tables(random, population, "drug", drugs, others // 2),
        omop_tables.era_tables(random, population, "condition", conditions, others - others // 2),
        [omop_tables.cohort_table(random, population, conditions)],
        [omop_tables.concept_table(controls)],
    )
    for name, parts in zip(_TABLES, tables, strict=True):
        _write(parts, place / f"{name}.{format}")
    _write([pa.table(truth)], place / "truth.csv")
    write_text(_study(truth["concept_id"][1:]), place / "study.toml")
    return place / "study.toml"


def _truth(random: np.random.Generator, ratio: float, bias: object, controls: int) -> dict[str, np.ndarray]:
    normal = finite_numbers(bias, "bias")
    if len(normal) != 2 or not (abs(normal[0]) <= 10 and 0 <= normal[1] <= 10):
        raise InputError(f"bias must be a mean from -10 to 10 and a standard deviation from 0 to 10, not {bias!r}.")
    return {
        "concept_id": OUTCOME + np.arange(controls + 1),
        "ratio": np.r_[ratio, np.ones(controls)],
        "bias": random.normal(normal[0], normal[1], controls + 1),
    }


def _conditions(
    random: np.random.Generator, population: Population, truth: dict[str, np.ndarray], cases: int
) -> Records:
    ratios = truth["ratio"] * np.exp(truth["bias"])
    events = (population.events(random, cases, ratio) for ratio in ratios)
    one_day_eras = (Stretches(person, day, day) for person, day in events)
    return Records.joined(*map(Records.of, truth["concept_id"], one_day_eras))


def _write(parts: Iterable[pa.Table], file: Path) -> None:
    first = next(rest := iter(parts))
    with replacing(file, overwrite=False) as draft, _WRITERS[file.suffix[1:]](str(draft), first.schema) as writer:
        for part in itertools.chain([first], rest):
            writer.write_table(part)


def _study(controls: np.ndarray) -> str:
    ids = textwrap.indent(textwrap.fill(" ".join(f"{control}," for control in controls), 72), "    ")
    return _STUDY.format(outcome=OUTCOME, drug=DRUG) + (_CONTROLS.format(outcomes=ids) if len(controls) else "")
