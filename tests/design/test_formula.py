"""Formulas give the columns that R would, or are refused, and run no code."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import interpolate

import sccsjax as sccs
from sccsjax.data.strata import reader_of
from sccsjax.design.formulas.expressions import FUNCTIONS
from sccsjax.design.formulas.formula import Formula

X = np.arange(1.0, 13)
FRAME = pd.DataFrame({"set": 1, "y": 1, "x": X, "dose mg": X**2, "arm": list("abc") * 4, "gap": [None, *X[1:]]})
ARM, Z, FLAG = np.array(FRAME.arm, str), X * 5 % 7, X % 2 == 0
DATE = pd.Timestamp("2021-03-01") + pd.to_timedelta(X, "D")
DAYS = 18687 + X
GRADE = np.array(["low", "mid", "high"]).repeat(4)
FRAME = FRAME.assign(z=Z, flag=FLAG, code=10 * (X % 3), other=list("aabbdd") * 2, date=DATE, **{"body.mass": -X})
FRAME = FRAME.assign(written=DATE.strftime("%Y-%m-%d"), mixed=["1", "2", "x"] * 4, site=pd.Categorical(X % 2 + 1))
FRAME = FRAME.assign(grade=pd.Categorical(GRADE, ["low", "mid", "high"], ordered=True))


def covariates(formula, frame=FRAME, **roles):
    return Formula.parse(formula).covariates(reader_of(sccs.Strata(frame, stratum="set", outcome="y", **roles)))


def names(formula, frame=FRAME):
    return [term.name for term in covariates(formula, frame).terms]


def assert_same_span(found, expected):
    """Beside a constant."""
    found, expected = (np.c_[np.ones(len(found)), columns] for columns in (found, expected))
    assert np.linalg.matrix_rank(found) == found.shape[1] == np.linalg.matrix_rank(expected)
    assert_allclose(expected @ np.linalg.lstsq(expected, found)[0], found, atol=1e-8)


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("~ X + `dose mg`", {"X": X, "dose mg": X**2}),
        ("x:`dose mg` + x", {"x:dose mg": X**3, "x": X}),
        ("arm - 1", {"arm: b": X % 3 == 2, "arm: c": X % 3 == 0}),
        ("C(x % 3, reference=2)", {"C(x % 3, reference=2): 0": X % 3 == 0, "C(x % 3, reference=2): 1": X % 3 == 1}),
        ("x + x:C(x > 4)", {"x": X, "x:C(x > 4): x:1": X * (X > 4)}),
        ("I((arm == 'a') & (x > 1))", {"I((arm == 'a') & (x > 1))": (X % 3 == 1) & (X > 1)}),
        (
            "log(`dose mg`) + sin(pi * x / 6)",
            {"log(`dose mg`)": np.log(X**2), "sin(pi * x / 6)": np.sin(np.pi * X / 6)},
        ),
        ("scale(x)", {"scale(x)": (X - 6.5) / X.std(ddof=1)}),
        ("C(set)", {"C(set)": X**0}),
    ],
)
def test_columns(formula, columns):
    terms, matrix = covariates(formula)
    assert [term.name for term in terms] == list(columns)
    assert_allclose(matrix.T, np.array(list(columns.values()), float), atol=1e-12)


MEANINGS = {
    "I(x > 4 & flag)": (X > 4) & FLAG,
    "I(x > 4 & x < 9 | z == 5)": ((X > 4) & (X < 9)) | (Z == 5),
    "I(z == 5 | x > 4 & x < 9)": ((X > 4) & (X < 9)) | (Z == 5),
    "I((x & z) > 0)": Z > 0,
    "I(!x > 4)": X <= 4,
    "I(!flag & x > 4)": ~FLAG & (X > 4),
    "I(!arm %in% c('a', 'b'))": ARM == "c",
    "I((x > 4) + (z > 2))": (X > 4) * 1 + (Z > 2),
    "I((x > 4) == flag)": (X > 4) == FLAG,
    "I(x^2 + 1)": X**2 + 1,
    "I(2 * x^2)": 2 * X**2,
    "I(-x^2)": -(X**2),
    "I(-x**2)": -(X**2),
    "I(x^-1 * 3)": 3 / X,
    "I(x^2^0.5)": X ** (2**0.5),
    "I(x - z - 1L)": X - Z - 1,
    "I(x / 2 / 4)": X / 8,
    "I(2 * x %% 3)": 2 * (X % 3),
    "I(2 * x % 3)": (2 * X) % 3,
    "I(-x %% 5)": (-X) % 5,
    "I(3 * x %/% 5)": 3 * (X // 5),
    "I(x %in% 6:8)": (X >= 6) & (X <= 8),
    "I(x %in% -1:2)": X <= 2,
    "I(x %in% c(1, 11:12))": (X == 1) | (X > 10),
    "I(flag == TRUE)": FLAG,
    "I(flag == F)": ~FLAG,
    "I(flag == 'TRUE')": FLAG,
    "I(x * T + False)": X,
    "I(code == '10')": X % 3 == 1,
    "I(mixed == 2)": X % 3 == 2,
    "I(site == 2)": X % 2 == 1,
    "I(site != '2')": X % 2 == 0,
    "I('b' != arm)": ARM != "b",
    "I(arm == other)": np.array(FRAME.other, str) == ARM,
    "I(mixed == x)": X <= 2,
    "I(grade >= 'mid')": GRADE != "low",
    "I('high' > grade)": GRADE != "high",
    "I(x > 3 & log(x - 3) > 1)": X >= 6,
    "date": DAYS,
    "I(date >= '2021-03-05')": X >= 4,
    "I(written < '2021-03-05')": X < 4,
    "I(written == '2021-03-05')": X == 4,
    "I(date - as.Date('2021-03-01'))": X,
    "as.Date(written)": DAYS,
    "as.numeric(flag)": FLAG,
    "ifelse(x > 3, log(x - 3), 0)": np.log(np.maximum(X - 3, 1)),
    "ifelse(flag, 'even', 'odd')": ~FLAG,
    "ifelse(no = 1, yes = z, test = arm == 'a')": np.where(ARM == "a", Z, 1),
    "pmax(x - 4, 0)": np.where(X > 4, X - 4, 0),
    "pmin(x, z, 4)": np.min([X, Z, 0 * X + 4], 0),
    "maximum(x, 3)": X.clip(3),
    "minimum(x, 3)": X.clip(None, 3),
    "log(x, 2)": np.log2(X),
    "log(base = 10, x)": np.log10(X),
    "log2(x)": np.log2(X),
    "log10(x)": np.log10(X),
    "log1p(x)": np.log(X + 1),
    "exp(x / 1e1)": np.exp(X / 10),
    "sqrt(abs(body.mass))": X**0.5,
    "floor(x / 5)": X // 5,
    "ceiling(x / 5)": (X + 4) // 5,
    "cos(x)": np.cos(X),
    "sin(pi * x)": 0 * X,
    "{x + 1}": X + 1,
    "center(x)": X - 6.5,
    "scale(x, scale = FALSE)": X - 6.5,
    "scale(x, center = F)": X / np.sqrt(650 / 11),
    "scale(x, 2, 4)": (X - 2) / 4,
    "poly(x, 3, raw = T)": [X, X**2, X**3],
    "poly(x, 2)": [(X - 6.5) / np.sqrt(143), ((X - 6.5) ** 2 - 143 / 12) / np.sqrt(4004 / 3)],
    "factor(code)": [X % 3 == 1, X % 3 == 2],
    "as.factor(flag)": FLAG,
    "factor(arm, levels = c('c', 'b', 'a'))": [ARM == "b", ARM == "a"],
    "relevel(arm, ref = 'b')": [ARM == "a", ARM == "c"],
    "relevel(factor(code), 2)": [X % 3 == 0, X % 3 == 2],
    "C(flag, reference = TRUE)": ~FLAG,
    "C(code, '20')": [X % 3 == 0, X % 3 == 1],
}


@pytest.mark.parametrize("formula", MEANINGS)
def test_a_factor_means_what_it_does_in_r(formula):
    assert_allclose(covariates(formula).matrix.T, np.array(MEANINGS[formula], float, ndmin=2))


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("0 + x + arm", "x, arm: b, arm: c"),
        ("-1 + x", "x"),
        ("x * z - x:z", "x, z"),
        ("x * z - z:x + z:x", "x, z, z:x"),
        ("(x + z + code)^2", "x, z, code, x:z, x:code, z:code"),
        ("(x + z)**50 - (x + 1)", "z, x:z"),
        ("arm / x", "arm: b, arm: c, arm:x: a:x, arm:x: b:x, arm:x: c:x"),
        ("(x + z) / code", "x, z, x:z:code"),
        ("x %in% arm", "x:arm: x:a, x:arm: x:b, x:arm: x:c"),
        ("x:arm + x", "x:arm: x:b, x:arm: x:c, x"),
        ("x * z:code", "x, z:code, x:z:code"),
        ("I(x**2) + I( x ^ 2 ) + I(x^3)", "I(x ** 2), I(x^3)"),
        ('I((x>5)&(arm=="b")) + log(`x`/1e1)', "I((x > 5) & (arm == 'b')), log(x / 10.0)"),
        ("I((x & z) > 0) + I(x & z > 0)", "I((x & z) > 0), I(x & z > 0)"),
        ("1", ""),
    ],
)
def test_terms_and_their_names(formula, expected):
    assert ", ".join(names(formula)) == expected


def test_an_interaction_written_first_has_the_same_columns():
    assert_allclose(covariates("x:arm + x").matrix, np.c_[X * (ARM == "b"), X * (ARM == "c"), X])


def test_a_column_comes_before_a_constant():
    frame = FRAME.assign(T=Z, pi=X, f=X)
    assert_allclose(covariates("I(T + pi) + poly(f, 2, raw=T)", frame).matrix, np.c_[Z + X, X, X**2])
    with pytest.warns(sccs.SccsWarning, match="read as the column 'f'"):
        assert_allclose(covariates("I(2 * F)", frame).matrix[:, 0], 2 * X)


def test_a_long_sum():
    frame = pd.DataFrame({"set": 1, "y": 1} | {f"x{k}": X + k for k in range(1200)})
    assert names(" + ".join(frame.columns[2:]), frame) == list(frame.columns[2:])


@pytest.mark.parametrize(
    ("formula", "message", "expected"),
    [
        ("x^2", r"write I\(x\^2\)", [X]),
        ("x - z", "removes no term", [X]),
        ("I(code == 10 | code == 30)", "value 30, which no row has", [X % 3 == 1]),
        ("x:flag", "no effect where flag is false", [X * FLAG]),
        ("x:I(z > 2)", "Add x to the formula", [X * (Z > 2)]),
        ("written", "dates as text", np.eye(12)[1:]),
    ],
)
def test_what_is_probably_not_meant_is_warned_of(formula, message, expected):
    with pytest.warns(sccs.SccsWarning, match=message):
        assert_allclose(covariates(formula).matrix.T, np.array(expected, float))


def test_a_condition_may_modify_an_effect_without_a_warning():
    assert names("x + x:flag + flag:set") == ["x", "x:flag", "flag:set"]


def test_the_manual_lists_every_function_and_each_is_tested():
    manual = (Path(__file__).parents[2] / "docs/models/strata.md").read_text(encoding="utf-8")
    section = manual.partition("### Functions")[2].partition("###")[0]
    examples = [code for row in re.findall(r"^\| (`.*?) \| ", section, re.M) for code in re.findall("`(.*?)`", row)]
    assert set(re.findall(r"([\w.]+)\(", " ".join(examples))) == set(FUNCTIONS)
    assert set(re.findall(r"([\w.]+)\(", " ".join([*MEANINGS, *SPLINES, *LAGS]))) == set(FUNCTIONS)
    for example in examples:
        assert covariates(f"z + {example}", time="date").terms[1:] or "offset" in example


def b_splines(knots, degree):
    edges = np.r_[[1] * (degree + 1), knots, [12] * (degree + 1)].astype(float)
    return interpolate.BSpline.design_matrix(X, edges, degree).toarray()[:, 1:]


def interpolating(knots, kind):
    values = np.eye(len(knots))
    values[-1] = values[0] if kind == "periodic" else values[-1]
    return interpolate.CubicSpline(knots, values, bc_type=kind)(X)


SPLINES = {
    "bs(x)": b_splines([], 3),
    "bs(x, 5)": b_splines(np.quantile(X, [1 / 3, 2 / 3]), 3),
    "bs(x, df=2, degree=1)": b_splines([6.5], 1),
    "bs(x, knots=c(8, 3), degree=2)": b_splines([3, 8], 2),
    "bs(x, knots=5)": b_splines([5], 3),
    "cr(x, df=1)": X,
    "cr(x, df=3)": interpolating(np.linspace(1, 12, 4), "natural"),
    "cr(x, knots=[4, 6])": interpolating([1, 4, 6, 12], "natural"),
    "cc(x, df=1)": interpolating([1, 6.5, 12], "periodic"),
    "cc(x, df=3)": interpolating(np.linspace(1, 12, 5), "periodic"),
    "cc(x, knots=c(4, 6))": interpolating([1, 4, 6, 12], "periodic"),
    "cc(x, knots=c(4, 6), bounds=c(0, 14))": interpolating([0, 4, 6, 14], "periodic"),
    "cc(x, df=1, bounds=c(0, 12))": interpolating([0, 6, 12], "periodic"),
    "ns(x)": X,
    "ns(x, 3)": interpolating(np.linspace(1, 12, 4), "natural"),
    "ns(x, knots=quantile(x, c(0.1, 0.9)))": interpolating([1, 2.1, 10.9, 12], "natural"),
}
LAGS = {
    "lag(x)": [X - 1],
    "lag(x, -2)": [X + 2],
    "lag(x^2, c(3, 0))": [X**2, (X - 3) ** 2],
    "lag(lag(x, 2), 1)": [X - 3],
    "lag(arm == 'a')": [X % 3 == 2],
    "lag(arm)": [X % 3 == 0, X % 3 == 1],
    "I(date - lag(date, 2))": [2 * X**0],
    "moving_average(x, 1:4) + offset(x)": [X - 2.5],
    "center(lag(x, 3))": [X - 8],
    "lag(center(x), 3)": [X - 9.5],
}


@pytest.mark.parametrize("formula", LAGS)
def test_lags(formula):
    """Rows 5 to 10 have every one of these."""
    found = covariates(formula, FRAME[::-1], time="date").matrix[::-1]
    assert_allclose(found[4:10], np.transpose(LAGS[formula])[4:10])


@pytest.mark.parametrize(
    ("arguments", "second", "last"),
    [
        ("", [0.04219914], [0.80178373]),
        (", df=3", [-0.06913649, 0.1764962, -0.1058977], [-0.15789474, 0.3947368, 0.7631579]),
        (", knots=c(5, 9), Boundary.knots=c(2, 12)", [0, 0, 0], [-2.71518987, 1.0506329, 2.6645570]),
    ],
)
def test_ns_has_the_columns_that_r_prints(arguments, second, last):
    frame = pd.DataFrame({"set": 1, "y": 1, "x": [1, 2, 4, 7, 8, 11, 15, None, 20]})
    assert_allclose(covariates(f"ns(x{arguments})", frame, drop_blanks=True).matrix[[1, -1]], [second, last], atol=1e-7)


def test_ns_takes_its_quantiles_from_the_values_within_its_bounds():
    by_df, by_knots = (covariates(f"ns(x, {how}, bounds=c(2.5, 9))").matrix for how in ("df=3", "knots=c(5, 7)"))
    assert_allclose(by_df, by_knots, atol=1e-12)


@pytest.mark.parametrize("formula", SPLINES)
def test_splines_against_scipy(formula):
    matrix = covariates(formula).matrix
    assert_same_span(matrix, SPLINES[formula])
    if formula.startswith("bs"):
        assert_allclose(matrix, SPLINES[formula], atol=1e-12)


BASES = ["scale(x)", "poly(x, 4)", "bs(x, df=6)", "cr(x, df=4)", "cc(x, df=4)", "ns(x, df=4)"]


@pytest.mark.parametrize("formula", [*BASES, "center(x)", "other"])
def test_weights_are_repeated_rows(formula):
    weight = np.array([0, 0, 3, 1, 1, 5, 0, 0, 2, 1, 4, 0])
    frame = FRAME.assign(set=X, w=weight)
    weighted, repeated = (
        covariates(formula, frame, weight="w"),
        covariates(formula, frame.loc[frame.index.repeat(weight)]),
    )
    assert weighted.terms == repeated.terms
    assert_allclose(weighted.matrix.repeat(weight, 0), repeated.matrix, atol=1e-12)


@pytest.mark.parametrize("formula", BASES)
@pytest.mark.parametrize(("unit", "origin"), [(1e-10, 0), (1e10, 0), (1, 1e10)])
def test_bases_have_no_unit_or_origin(formula, unit, origin):
    moved = covariates(formula, FRAME.assign(x=X * unit + origin))
    assert_allclose(moved.matrix, covariates(formula).matrix, atol=1e-6)


@pytest.mark.parametrize(
    "formula", ["poly(x, 4)", "bs(x, df=4)", "bs(x, knots=[5])", "cr(x, df=4)", "cc(x, df=4)", "ns(x, df=4)"]
)
def test_bases_do_not_span_the_constant(formula):
    terms, matrix = covariates(formula)
    assert [term.label for term in terms] == ["1", "2", "3", "4"]
    assert np.linalg.matrix_rank(np.c_[X**0, matrix]) == 5


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("I(x.real)", "no column 'x.real'"),
        ("I(x[0])", "not allowed"),
        ("I(lambda: x)", "no column 'lambda'"),
        ("{[v for v in x]}", "not allowed"),
        ("I(__name__)", "no column"),
        ("np.log(x)", "Did you mean 'log'"),
        ("I(*x)", "not allowed"),
        ("eval(x)", "no function 'eval'"),
        ("I(x + 9**9**9)", "not a finite number"),
        ("I(x + 'a' * 9999999999)", "needs numbers"),
        ("log(x - 1)", r"not a finite number in 1 row.*\(x 1\)"),
        ("log(arm)", "needs numbers"),
        ("sqrt(x, x)", "sqrt takes x"),
        ("arn", "Did you mean 'arm'"),
        ("gap", "'gap' is blank"),
        ("C(arm, 'd')", "reference level"),
        ("y ~ x", "only the covariates"),
        ("x +* (", "cannot read"),
        ("bs(x, df=1e9)", "the limit"),
        (f"({' + '.join('abcdefghijklmnopqrstuvwxyz')})**50", "the limit"),
        ("I(" * 2000 + "x" + ")" * 2000, "nested too deeply"),
        ("I(x %in% 1:1e12)", "the limit"),
        ("I(2 < x < 5)", "cannot be chained"),
        ("I(x > 2 && flag)", "Use & to compare"),
        ("I(x > 2 and flag)", "Write & for"),
        ("I(arm = 'a')", "Write == to compare"),
        ("I(arm == 'B' | arm == 'c')", "no row has the level 'B'. Did you mean 'b'"),
        ("I(arm %in% c('a', 'd'))", "no row has the level 'd'"),
        ("I(arm == 1)", "no row has the level '1'"),
        ("I(arm == F)", "no row has the level"),
        ("I(code == '30')", "no row has the level '30'"),
        ("I(code == 'ten')", "compares numbers with the text"),
        ("I(arm > 'a')", "no order"),
        ("I(x > '5')", "no order"),
        ("I(grade > 'top')", "no row has the level"),
        ("I(arm == grade)", "no level in common"),
        ("I(x == c(1, 2))", "use %in%"),
        ("I(x * c(1, 2))", "list of values"),
        ("I(x %in% z)", "fixed values"),
        ("I(log(x - 3) > 1)", "not a finite number in 2 rows"),
        ("factor(log(x - 1))", "not a finite number in 1 row"),
        ("I(date > '3/5/2021')", "not a date"),
        ("as.numeric(site)", "needs numbers"),
        ("ifelse(flag, 'a', 1)", "both numbers or both text"),
        ("relevel(arm, ref='d')", "no row has the reference level"),
        ("relevel(factor(z), ref=2)", "place among the levels"),
        ("factor(arm, levels=c('a', 'b'))", "leave out 'c'"),
        ("factor(arm, labels=c('a', 'b'))", "no argument 'labels'"),
        ("max(x, 0)", "pmax"),
        ("x + offset(log(z))", "not a finite number"),
        ("x * offset(z)", "cannot be in an interaction"),
        ("I(offset(z))", "cannot be inside"),
        ("x + strata(set)", "`stratum`"),
        ("lag(x)", "Name it as `time`"),
        ("ma(x, 3)", "moving_average"),
        ("moving_average(x, 3)", "such as 0:3"),
        ("lag(x, 1.5)", "different whole numbers"),
        ("ns(x, knots=2, bounds=c(3, 9))", "strictly between"),
        ("ns(x, 3, bounds=5)", "two different numbers"),
        ("ns(pmin(x, 4), df=4)", "a knot falls on it"),
        ("cc(x, df=3, bounds=c(0, 7))", "outside its bounds"),
        ("I(x > quantile(x, 95))", "between 0 and 1"),
        (".", "List the covariates"),
        ("x + (1 | arm)", r"without '\|'"),
        ("x > 5", "inside I"),
        ("x / 10", "inside I"),
        ("x * 1", "inside I"),
        ("poly(code, 3)", "distinct values"),
        ("poly(x, z)", "fixed values"),
        ("center(poly(x, 2))", "stand alone"),
        ("bs(x, knots=c(5, 20))", "strictly between"),
        ("bs(x, df=4, knots=5)", "not both"),
        ("bs(x, df=2)", "at least the degree"),
        ("bs(pmin(x, 4), df=5)", "a knot falls on it"),
        ("cr(x)", "needs df or knots"),
        ("C(x):C(-x):C(2 * x):C(3 * x)", "the limit"),
    ],
)
def test_refusals(formula, message):
    with pytest.raises(sccs.InputError, match=message):
        covariates(formula)


def test_an_identifier_is_refused_before_it_is_expanded():
    with pytest.raises(sccs.InputError, match="50,000 parameters"):
        covariates("name", pd.DataFrame({"set": 1, "y": 1, "name": [f"n{k}" for k in range(50_000)]}))
