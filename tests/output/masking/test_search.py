"""Over seeded small studies, an integer program looks for a hidden count that follows from all that a run shows.

It reads the commands' output alone, and knows the study file, and which starred counts and references are
0. For a longer search: SCCSJAX_MASKING_STUDIES=3000 pytest tests/output/masking/test_search.py
"""

import contextlib
import io
import json
import os
import re
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from sccsjax.cli import run
from sccsjax.output.masking import counts as masked_counts

STUDIES = int(os.environ.get("SCCSJAX_MASKING_STUDIES", "90"))
STUDY = """method = "standard"
data = {{file = "cases.csv", first_event_only = {first_only}}}
age.cuts = [31, 61]
exposure = [{{name = "v", start = "v", windows = [[0, 9], [10, 19]]}}, {{name = "w", start = "w", windows = [[0, 9]]}}]
"""
TERMS = {"v1": 10, "v2": 10, "w": 10, "age2": 30, "age3": 40}
"""With the days that a case spends in each. The two exposures never overlap."""
REFERENCES = {"not v": ["v1", "v2"], "not w": ["w"], "neither": ["v1", "v2", "w"], "age1": ["age2", "age3"]}
OUTSIDE, EVENTLESS, LATER = (
    "events outside observation",
    "cases with no event in observation",
    "events after a case's first",
)


class Study:
    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.mask, self.first_only = int(rng.choice([3, 5, 5, 5, 11])), bool(rng.integers(2))
        n = int(rng.choice([rng.integers(2, 12), rng.integers(12, 70)]))
        exposed = {
            name: rng.permutation(n) < rng.choice([n, n, n - rng.integers(7), rng.integers(1, n + 1)]) for name in "vw"
        }
        cases = pd.DataFrame(
            {"case": [f"ZQ{number}" for number in rng.permutation(900)[:n] + 100], "start": 1, "end": 100}
        )
        cases["v"], cases["w"] = (np.where(exposed[name], day, np.nan) for name, day in (("v", 21), ("w", 55)))
        days = rng.dirichlet(np.full(10, rng.choice([0.2, 1]))).repeat(10) / 10
        cases["event"] = rng.choice(100, n, p=days) + 1

        def some():
            return cases.iloc[rng.permutation(n)[: rng.choice([0, 0, rng.integers(1, 5), rng.integers(5, 12)])]]

        again, outside, blank = some(), some(), some()
        extra = [again.assign(event=again.event % 100 + 1), outside.assign(event=500)]
        extra += [blank.assign(case=blank.case + "X", event=rng.choice([500, np.nan]))]
        self.frame = pd.concat([cases, *extra])
        self.frame["case"] = self.frame.case.replace(dict(zip(cases.case[:2], ["0048213", "48213"], strict=True)))

    def truth(self):
        """Every count, worked out from the frame."""
        rows, truth = self.frame, {}
        inside = rows[rows.event <= 100]
        kept = inside.sort_values("event").drop_duplicates("case") if self.first_only else inside
        stages = [(rows, rows.dropna(subset="event")), (rows, inside), (inside, inside), (kept, kept)]
        for k, (people, events) in enumerate(stages):
            truth[f"cases{k}"], truth[f"events{k}"] = people.case.nunique(), len(events)
        truth[OUTSIDE], truth[LATER] = truth["events0"] - len(inside), len(inside) - len(kept)
        truth[EVENTLESS], truth["recurrences"] = truth["cases1"] - truth["cases2"], len(kept) - truth["cases3"]
        spans = {
            "v1": (kept.v, 0, 9),
            "v2": (kept.v, 10, 19),
            "w": (kept.w, 0, 9),
            "age2": (0, 31, 60),
            "age3": (0, 61, 100),
        }
        truth |= {name: (kept.event - origin).between(*ends).sum() for name, (origin, *ends) in spans.items()}
        truth |= {name: len(kept) - sum(map(truth.get, terms)) for name, terms in REFERENCES.items()}
        for name, terms in (("v", ["v1", "v2"]), ("w", ["w"])):
            given = kept.dropna(subset=name)
            truth[f"given {name}"] = given.case.nunique()
            truth[f"not given {name}"] = truth["cases3"] - given.case.nunique()
            truth[f"given {name}, event elsewhere"] = len(given) - sum(map(truth.get, terms))
        return truth

    def toml(self):
        return STUDY.format(first_only=str(self.first_only).lower())

    def output(self, folder, command, *options):
        """The JSON, and all that was written."""
        self.frame.to_csv(folder / "cases.csv", index=False)
        (folder / "study.toml").write_text(self.toml())
        with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as err:
            status = run([command, str(folder / "study.toml"), "--json", *options])
        return json.loads(out.getvalue()) if status == 0 else None, out.getvalue() + err.getvalue()


class Reader:
    """What follows from the output, as linear constraints on whole numbers."""

    def __init__(self, study):
        self.study, self.truth = study, study.truth()
        self.names, self.rows, self.shown, self.starred = list(self.truth), [], set(), set()
        for k, (fewer_cases, fewer_events) in enumerate([([], [OUTSIDE]), ([EVENTLESS], []), ([], [LATER])]):
            self.is_sum(f"cases{k}", f"cases{k + 1}", *fewer_cases)
            self.is_sum(f"events{k}", f"events{k + 1}", *fewer_events)
        self.is_sum("events3", "cases3", "recurrences")
        self.between({"recurrences" if study.first_only else LATER: 1}, 0, 0)
        for name, terms in REFERENCES.items():
            self.is_sum("events3", name, *terms)
            self.between({name: 1}, *((1, np.inf) if self.truth[name] else (0, 0)))
        for name, terms in (("v", ["v1", "v2"]), ("w", ["w"])):
            self.is_sum("cases3", f"given {name}", f"not given {name}")
            of_exposed = dict.fromkeys([*terms, f"given {name}, event elsewhere"], 1) | {f"given {name}": -1}
            self.between(of_exposed, 0, np.inf)
            self.between(of_exposed | {"recurrences": -1}, -np.inf, 0)

    def between(self, weights, low, high):
        self.rows.append(([weights.get(name, 0) for name in self.names], low, high))

    def is_sum(self, whole, *parts):
        self.between({whole: -1} | dict.fromkeys(parts, 1), 0, 0)

    def cell(self, name, value):
        (self.starred if value is None else self.shown).add(name)
        self.between({name: 1}, *((min(self.truth[name], 1), np.inf) if value is None else (value, value)))

    def read(self, record, text):
        self.cell("cases3", record["n_cases"])
        self.cell("events3", record["n_events"])
        steps = {row["step"]: row for row in record["attrition"]}
        for k, step in enumerate(["in the data", OUTSIDE, EVENTLESS, LATER]):
            if k:
                lost = "cases_left_out" if step == EVENTLESS else "events_left_out"
                self.cell(step, steps[step][lost] if step in steps else 0)
            if step in steps:
                self.cell(f"cases{k}", steps[step]["cases"])
                self.cell(f"events{k}", steps[step]["events"])
        for (name, days), row in zip(TERMS.items(), record["terms"], strict=True):
            self.cell(name, row["events"])
            if row["time_at_risk"] is not None:
                self.between({"cases3" if "age" in name else f"given {name[0]}": days}, *[row["time_at_risk"]] * 2)
        for count in re.findall(r"outside observation are left out: (\d+)", text):
            self.between({OUTSIDE: 1}, int(count), int(count))
        windows = {("v", "days 0 to 9"): ["v1"], ("v", "days 10 to 19"): ["v2"], ("v", "all windows"): ["v1", "v2"]}
        for row in record.get("attributable", []):
            events = dict.fromkeys(windows.get((row["effect"], row["label"]), ["w"]), 1)
            if row["events"] is not None:
                self.between(events, row["events"], row["events"])
            if row["attributable"] and row["ratio"]:
                self.between(events, *[round(row["attributable"] / (1 - 1 / row["ratio"]))] * 2)
        for name, row in zip(TERMS, record.get("bootstrap", {}).get("terms", []), strict=False):
            if row.get("status") == "ok":  # a term with 3 events or fewer has too few cases for the bootstrap
                self.between({name: 1}, 4, np.inf)
        if len(lone := self.starred & set(TERMS)) == 1 and min(map(self.truth.get, REFERENCES)) >= self.study.mask:
            self.between(dict.fromkeys(lone, 1), 1, self.study.mask - 1)  # there is no other count for it to protect

    def leaks(self):
        """The starred or small counts that have one possible value."""
        matrix, low, high = map(np.array, zip(*self.rows, strict=True))
        true = np.array(list(self.truth.values()))
        assert ((low <= matrix @ true) & (matrix @ true <= high)).all(), "the output is not true"
        small = (true > 0) & (true < self.study.mask)
        open_questions, found = set(np.flatnonzero(small | np.isin(self.names, list(self.starred)))), []
        while open_questions:
            j = open_questions.pop()
            for least, most in ((true[j] + 1, 1000), (0, true[j] - 1)):
                bounds = Bounds(
                    np.where(np.arange(len(true)) == j, least, 0), np.where(np.arange(len(true)) == j, most, 1000)
                )
                other = milp(
                    -np.ones(len(true)), integrality=1, bounds=bounds, constraints=LinearConstraint(matrix, low, high)
                )
                if other.success:
                    open_questions -= set(np.flatnonzero(np.rint(other.x) != true))
                    break
            else:
                found.append(self.names[j])
        return found


def search(seeds, folder, *, fitted=False):
    """What was given away, by seed; and how many counts were shown and starred."""
    leaks, counts = {}, Counter()
    for seed in seeds:
        study = Study(seed)
        reader, found = Reader(study), []
        commands = [["check"], *[["fit", "--attributable", "--bootstrap", "40", "--seed", "1"]] * fitted]
        for command in commands:
            record, text = study.output(folder, *command, "--mask", str(study.mask))
            found += ["an identifier"] * bool(re.search(r"ZQ\d|(?<![\d.])0*48213", text))
            if record:
                reader.read(record, text)
                replicates = [row["infinite"] for row in record.get("bootstrap", {}).get("terms", [])]
                found += ["infinite replicates"] * bool(
                    set(replicates) - {None, 0, 40} or re.search(r"\d others", text)
                )
        counts.update(shown=len(reader.shown), starred=len(reader.starred))
        if found := found + reader.leaks():
            leaks[seed] = found
    return leaks, counts


@pytest.mark.parametrize(("fitted", "studies"), [(False, STUDIES), (True, STUDIES // 15)])
def test_no_hidden_count_follows_and_no_identifier_appears(tmp_path, fitted, studies):
    leaks, counts = search(range(studies), tmp_path, fitted=fitted)
    assert leaks == {}
    assert min(counts["shown"], counts["starred"]) > 4 * studies


def test_the_search_finds_what_hiding_small_cells_alone_gives_away(tmp_path):
    found = Counter()
    for seed in range(20):
        study = Study(seed)
        record, text = study.output(tmp_path, "check")
        for row in [record, *record["terms"], *record["attrition"]]:
            row |= {
                key: None for key, value in row.items() if isinstance(value, int | float) and 0 < value < study.mask
            }
        reader = Reader(study)
        reader.read(record, text)
        found.update(reader.leaks())
    assert {OUTSIDE, "recurrences", "age1", "not given v", "v1"} <= set(found)


class StudyByLevel(Study):
    """A window, and perhaps an age group, for each brand. Brands may be rare, or of one size."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.mask, self.method = 5, ["standard", "event_dependent_exposure"][seed % 2]
        self.age_by_brand = seed % 4 == 0
        size = rng.integers(20, 40)
        brand = np.repeat(list("ABC"), [size, size + rng.choice([0, 0, 7]), rng.choice([2, size, size])])
        event = rng.choice([25, 50, 80], len(brand))
        self.frame = pd.DataFrame({"case": range(len(brand)), "start": 1, "end": 100, "event": event, "v": 21.0})
        self.frame["brand"] = brand
        few = self.frame.groupby("brand").head(rng.choice([0, 1, 1, 6])).index
        column, unexposed = ("v", np.nan) if self.method == "standard" else ("event", 5)
        self.frame.loc[few, column] = unexposed

    def toml(self):
        exposure = 'exposure = [{name = "v", start = "v", windows = [[0, 9]], by = "brand"}]'
        age = 'age = {cuts = [61], by = "brand"}' * self.age_by_brand
        return f'method = "{self.method}"\ndata.file = "cases.csv"\n{exposure}\n{age}'

    def truth(self):
        rows = self.frame
        exposed = rows.event >= rows.v if self.method != "standard" else rows.v.notna()
        truth = {"cases": len(rows), "unexposed": (~exposed).sum()}
        for brand in "ABC":
            truth |= {
                f"age {brand}": (rows.brand == brand).sum(),
                f"v {brand}": (exposed & (rows.brand == brand)).sum(),
            }
        return truth


class ReaderByLevel(Reader):
    def __init__(self, study):
        self.study, self.truth = study, study.truth()
        self.names, self.rows, self.shown, self.starred = list(self.truth), [], set(), set()
        self.is_sum("cases", "unexposed", "v A", "v B", "v C")
        self.is_sum("cases", "age A", "age B", "age C")

    def read(self, record, text):
        self.cell("cases", record["n_cases"])
        for row in record["terms"]:
            if row["time_at_risk"] is not None:
                name, days = f"{row['effect']} {row['label'][len('brand ')]}", {"v": 10, "age": 40}[row["effect"]]
                self.cell(name, row["time_at_risk"] / days)


def search_by_level(seeds, folder):
    found, shown = Counter(), 0
    for seed in seeds:
        reader = ReaderByLevel(study := StudyByLevel(seed))
        reader.read(*study.output(folder, "check", "--mask", str(study.mask)))
        found.update((study.method, name) for name in reader.leaks())
        shown += len(reader.shown - {"cases"})
    return found, shown


def test_no_small_count_follows_from_sums_over_levels(tmp_path):
    found, shown = search_by_level(range(STUDIES // 3), tmp_path)
    assert not found
    assert shown > STUDIES // 10


def test_the_search_finds_what_testing_single_rows_gives_away(tmp_path, monkeypatch):
    monkeypatch.setattr(masked_counts, "pools_of", lambda _: [])
    found, _ = search_by_level(range(24), tmp_path)
    assert {("standard", "unexposed"), ("event_dependent_exposure", "unexposed")} <= set(found)
