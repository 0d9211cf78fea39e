"""A small OMOP database with everything awkward in it, and what should be read from it, by plain pandas."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pyarrow as pa

from sccsjax.io.omop.columns import COLUMNS
from sccsjax.io.omop.rows import Code, Selection

BIG = 2**53 + 1
"""The first id. As floats, neighbours would be one."""
EPOCH = date(1970, 1, 1)
OUTCOME, DRUG, COHORT = Code("condition_era", 201), Code("drug_era", 101), Code("cohort", 9)
PLAIN = Selection((OUTCOME,))
EVERYTHING = Selection(
    (OUTCOME, Code("condition_era", 202), Code("condition_era", 299), Code("cohort", 201)),
    genders=(8532, 0),
    period=((-30, -5), (10, 40)),
    nesting=COHORT.id,
)


def awkward_frames(first_id=BIG):
    """By our short names. Days are few and on both sides of 1970, so that many fall on an edge."""
    random = np.random.default_rng(5)

    def stretches(rows, longest, codes=None):
        first = random.integers(-50, 50, rows)
        frame = pd.DataFrame({"person": first_id + random.integers(0, 120, rows), "first": first})
        frame["last"] = first + random.integers(0, longest, rows)
        if codes is None:
            return frame.assign(id=first_id + np.arange(rows))
        frame["code"] = pd.array(random.choice(np.array(codes, object), rows), "Int64")
        return pd.concat([frame, frame.head(rows // 3)], ignore_index=True)

    def some(values):
        return pd.array(random.choice(np.array(values, object), 110), "Int64")

    person = {"gender": some([8507, 8532, 8532, None]), "month": some([2, 12, None]), "day": some([1, 28, None])}
    return {
        "person": pd.DataFrame({"person": first_id + random.permutation(110), "year": some([1900, 1968]), **person}),
        "observation_period": stretches(200, 60),
        "condition_era": stretches(600, 5, [201, 202, 203, 0, None]),
        "condition_occurrence": stretches(100, 5, [201, 202]),
        "drug_era": stretches(400, 20, [101, 102, 103, None]),
        "cohort": stretches(500, 60, [9, 9, 201, 0]),
        "concept": pd.DataFrame({"code": [101, 201, 299], "name": ["drug", 'it\'s "Ménière", a; b', "absent"]}),
    }


def as_tables(frames):
    """Arrow tables with the model's names."""

    def column(name, values):
        cells = pa.array(values, pa.string() if name in ("name", "domain", "kind") else pa.int64())
        return cells.cast(pa.int32()).cast(pa.date32()) if name in ("first", "last") else cells

    return {
        table: pa.table({long: column(short, frame[short]) for short, long in COLUMNS[table].items() if short in frame})
        for table, frame in frames.items()
    }


def day(number):
    return EPOCH + timedelta(int(number))


def expected_outcome(frames, selection, code):
    """The rows (person, day, records), and the funnel."""
    records = frames[code.table].query("code == @code.id")
    genders = dict(zip(frames["person"].person, frames["person"].gender.fillna(0), strict=True))
    nesting = frames["cohort"][frames["cohort"].code == (selection.nesting or 0)]
    rows, funnel = [], [[0, 0] for _ in range(4)]
    for person, own in records.groupby("person"):
        observed = [day for day in own["first"] if _holds(frames["observation_period"], person, day)]
        in_period = [day for day in observed if any(a <= day <= b for a, b in selection.period or [(day, day)])]
        nested = [day for day in in_period if selection.nesting is None or _holds(nesting, person, day)]
        has_gender = not selection.genders or genders.get(person) in selection.genders
        passes = [person in genders, bool(observed), has_gender, bool(nested)]
        if all(passes):
            rows += [(person, day, count) for day, count in own.groupby("first").size().items()]
        else:
            funnel[passes.index(False)][0] += 1
            funnel[passes.index(False)][1] += own["first"].nunique()
    return rows, tuple(map(tuple, funnel))


def _holds(stretches, person, day):
    person_of, first, last = (stretches[column].to_numpy() for column in ("person", "first", "last"))
    return ((person_of == person) & (first <= day) & (day <= last)).any()


def expected_periods(frames, people):
    rows = frames["observation_period"].merge(frames["person"]).fillna({"gender": 0, "month": 1, "day": 1})
    rows = rows[rows.person.isin(people)].sort_values(["person", "first", "last", "id"])
    return [
        (row.id, row.person, row.first, row.last, (date(row.year, row.month, row.day) - EPOCH).days, row.gender)
        for row in rows.itertuples()
    ]


def expected_stretches(frames, code, people):
    rows = frames[code.table].query("code == @code.id and person in @people")
    return sorted(zip(rows.person, rows["first"], rows["last"], strict=True))


def rows_of(columns):
    assert all(column.dtype == np.int64 for column in columns)
    return list(zip(*(column.tolist() for column in columns), strict=True))


def assert_cases_agree(found, frames, selection):
    """Returns the people selected."""
    expected = {code: expected_outcome(frames, selection, code) for code in selection.outcomes}
    assert {code: (rows_of(rows[:3]), rows.funnel) for code, rows in found.outcomes.items()} == expected
    people = sorted({row[0] for rows, _ in expected.values() for row in rows})
    assert rows_of(found.periods) == expected_periods(frames, people)
    assert found.database_end == frames["observation_period"]["last"].max()
    if selection.nesting is None:
        assert found.nesting is None
    else:
        assert rows_of(found.nesting) == expected_stretches(frames, Code("cohort", selection.nesting), people)
    return people
