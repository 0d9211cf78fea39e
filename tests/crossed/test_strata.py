"""Whole studies on strata, drawn across all features at once, against a slow reference that shares no code.

SCCSJAX_CROSSED sets the number of studies. The reference repeats each stratum as often as its weight says, builds its
own columns, lists every outcome that a stratum could have had, and finds infinite terms by linear programming.
"""

import itertools
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize, special, stats

import sccsjax as sccs
from tests.crossed.draws import seeds

SEEDS = seeds(12)
METHODS = ("conditional_poisson", "conditional_logit", "case_crossover", "case_time_control")


def hats(x):
    """A linear B-spline with its knot at the median."""
    knots = [x.min(), np.median(x), x.max()]
    return [np.interp(x, knots, heights) for heights in ([0, 1, 0], [0, 0, 1])]


def orthogonal(x):
    q, r = np.linalg.qr(np.vander(x - x.mean(), 3, increasing=True))
    return list((q * np.sign(np.diag(r))).T[1:])


def levels(column, first=None):
    found = sorted(set(column), key=lambda level: (level != first, level))
    return [column == level for level in found[1:]] or [column == found[0]]


TERMS = {
    "x": lambda f: [f.x],
    "z": lambda f: [f.z],
    "x * z": lambda f: [f.x, f.z, f.x * f.z],
    "z + z:sex": lambda f: [f.z, f.z * f.sex],
    "sex": lambda f: [f.sex],
    "arm": lambda f: levels(f.arm),
    "relevel(arm, ref='b')": lambda f: levels(f.arm, "b"),
    "x:arm + x": lambda f: [*(f.x * level for level in levels(f.arm)), f.x],
    "x + I(x^2)": lambda f: [f.x, f.x**2],
    "poly(x, 2)": lambda f: orthogonal(f.x),
    "bs(x, df=2, degree=1)": lambda f: hats(f.x),
    "scale(x)": lambda f: [(f.x - f.x.mean()) / f.x.std()],
    "I(u > 1 & z | arm == 'b')": lambda f: [((f.u > 1) & (f.z == 1)) | (f.arm == "b")],
    "pmax(u - 1, 0)": lambda f: [(f.u - 1).clip(0)],
    "log(u + 1, 2)": lambda f: [np.log2(f.u + 1)],
    "u + I(3 * u - 1)": lambda f: [f.u, 3 * f.u - 1],
    "t": lambda f: [f.t],
}
"""What each piece of a formula means. Pieces that share a letter below have a term or a margin in common."""
FAMILIES = dict(
    zip(TERMS, ["x", "z", "xzs", "zs", "s", "a", "a", "xa", "x", "x", "x", "x", "", "", "", "", ""], strict=True)
)


@dataclass(frozen=True)
class Study:
    method: str
    frame: pd.DataFrame
    pieces: list
    settings: dict

    def fit(self):
        roles = {
            "conditional_poisson": {"time_at_risk": "days"},
            "conditional_logit": {},
            "case_crossover": {"time": "t"},
            "case_time_control": {"time": "t", "exposure": "drug"},
        }[self.method]
        strata = sccs.Strata(self.frame, stratum="set", outcome="y", weight="w", **roles)
        with warnings.catch_warnings(action="ignore", category=sccs.SccsWarning):
            return getattr(sccs, self.method)(strata, " + ".join(self.pieces), **self.settings)

    def repeated(self):
        copies = [self.frame[self.frame.w > k].assign(copy=k) for k in range(self.frame.w.max())]
        frame = pd.concat(copies, ignore_index=True)
        return replace(self, frame=frame.assign(set=frame.set * 10 + frame["copy"], w=1))


def draw(seed):
    rng, method = np.random.default_rng([11, seed]), METHODS[seed % 4]
    count = rng.integers(3, 16) if rng.random() < 0.6 else rng.integers(16, 50)
    size = rng.integers(1, rng.choice([4, 8]), count) + (rng.random(count) < 0.8)
    stratum, rows = np.repeat(np.arange(count), size), size.sum()
    frame = pd.DataFrame({"set": stratum, "t": np.concatenate([np.arange(n) for n in size])})
    frame["x"] = np.round(rng.normal(size=rows) * rng.choice([4, 64])) / rng.choice([4, 64])
    frame["z"] = (rng.random(rows) < rng.choice([0.1, 0.5])) * 1
    frame["u"] = rng.integers(0, 4, rows)
    frame["arm"] = rng.choice(["a", "b", "c"], rows, p=[0.5, 0.35, 0.15])
    frame["sex"] = rng.integers(0, 2, count)[stratum]
    frame["w"] = rng.choice([0, 1, 2, 3], count, p=[0.1, 0.4, 0.3, 0.2])[stratum] if rng.random() < 0.5 else 1
    frame["days"] = rng.choice([0, 0.5, 1, 7, 30], rows, p=[0.05, 0.2, 0.35, 0.2, 0.2]) if rng.random() < 0.6 else 1.0
    effect = (
        rng.normal(0, 0.7) * frame.x / (frame.x.std() or 1) + rng.normal() * frame.z + rng.normal(size=count)[stratum]
    )
    last = frame.t == size[stratum] - 1
    frame["y"] = {
        "conditional_poisson": rng.poisson(rng.choice([0.2, 1, 5]) * np.exp(effect) * frame.days / frame.days.mean()),
        "conditional_logit": (rng.logistic(size=rows) < effect + rng.choice([-1, 0, 1])) * 1,
    }.get(method, (last & (rng.random(count) < 0.75)[stratum]) * 1)
    frame["drug"] = (rng.logistic(size=rows) < effect + frame.y) * 1
    pieces = []
    for piece in rng.permutation(list(TERMS))[: rng.integers(1, 4)].tolist():
        if not set(FAMILIES[piece]) & set("".join(FAMILIES[other] for other in pieces)):
            pieces.append(piece)
    settings = {
        "conditional_poisson": {"likelihood": str(rng.choice(["poisson", "cox"])), "firth": rng.random() < 0.3},
        "conditional_logit": {"firth": rng.random() < 0.3},
        "case_crossover": {},
        "case_time_control": {"censored": rng.random() < 0.5},
    }[method]
    return Study(method, frame.iloc[rng.permutation(rows)] if rng.random() < 0.5 else frame, pieces, settings)


class Reference:
    """Each stratum is `draws` independent choices among alternatives, which have covariates and log sizes."""

    def __init__(self, study):
        frame = study.repeated().frame.sort_values(["set", "t"], ignore_index=True)
        with np.errstate(all="ignore"):
            columns = [column for piece in study.pieces for column in TERMS[piece](frame)]
        control = study.method == "case_time_control"
        matrix = np.array([frame.y] * control + columns, float).T
        self.choices, self.observed, self.constant, self.steps = [], [], 0, []
        for _, rows in frame.groupby("set"):
            if study.method == "conditional_poisson":
                self._add_counts(rows[rows.days > 0], matrix, study.settings["likelihood"] == "poisson")
            elif not control or study.settings["censored"] or rows.y.any():
                self._add_subsets(rows, matrix, rows.drug if control else rows.y)
        self.terms = matrix.shape[1]

    def _add_counts(self, rows, matrix, with_times):
        if rows.y.any():
            x, log_time = matrix[rows.index] - matrix[rows.index[0]], np.log(rows.days.to_numpy())
            self.choices.append((x, log_time, rows.y.sum()))
            self.observed.append(rows.y.to_numpy())
            self.constant += with_times * rows.y @ log_time

    def _add_subsets(self, rows, matrix, ones):
        if 0 < ones.sum() < len(rows):
            subsets = np.array([s for s in itertools.product([0, 1], repeat=len(rows)) if sum(s) == ones.sum()])
            self.choices.append((subsets @ (matrix[rows.index] - matrix[rows.index[0]]), np.zeros(len(subsets)), 1))
            self.observed.append((subsets == ones.to_numpy()).all(1) * 1)
            self.steps.append(np.diff(np.c_[matrix[rows.index], rows.drug], axis=0))

    def derivatives(self, beta, possible=None):
        """The log-likelihood, score and information, and the slope of half the information's log determinant."""
        value, score, information, third = self.constant, 0, 0, 0
        for k, ((x, log_size, draws), y) in enumerate(zip(self.choices, self.observed, strict=True)):
            log_chance = x @ beta + (log_size if possible is None else np.where(possible[k], log_size, -np.inf))
            total = np.logaddexp.reduce(log_chance)
            chance = np.exp(log_chance - total)
            spread = x - chance @ x
            value, score = value + y @ x @ beta - draws * total, score + y @ spread
            information = information + draws * spread.T * chance @ spread
            third = third + draws * np.einsum("a,ai,aj,ak->ijk", chance, spread, spread, spread)
        return value, score, information, third

    def differences(self, possible=None):
        """Each alternative less one that was chosen."""
        found = [x - x[y.argmax()] for (x, _, _), y in zip(self.choices, self.observed, strict=True)]
        return np.concatenate(found if possible is None else [d[kept] for d, kept in zip(found, possible, strict=True)])

    def independent(self):
        """The terms that add something to those before them."""
        differences = self.differences().round(12)
        ranks = [0] + [np.linalg.matrix_rank(differences[:, : j + 1], 1e-9) for j in range(self.terms)]
        return np.diff(ranks) > 0

    def possible(self):
        """The alternatives that keep a chance when the likelihood is taken to its supremum."""
        differences, chosen = self.differences(), np.concatenate(self.observed) > 0
        count = len(differences)
        found = optimize.linprog(
            np.r_[np.zeros(self.terms), -np.ones(count)],
            np.c_[differences, np.eye(count)],
            np.zeros(count),
            np.c_[differences[chosen], np.zeros((chosen.sum(), count))],
            np.zeros(chosen.sum()),
            [(None, None)] * self.terms + [(0, 1)] * count,
        )
        return np.split(found.x[self.terms :] < 0.5, np.cumsum([len(y) for y in self.observed])[:-1])

    def maximum(self, free, possible):
        """The estimates and their covariance, which terms these are unique for, and the log-likelihood."""
        differences = self.differences(possible).round(12) * free
        span = linalg.orth(differences.T, 1e-9)
        beta = np.zeros(self.terms)
        for _ in range(200):
            value, score, information, _ = self.derivatives(beta, possible)
            covariance = span @ np.linalg.inv(span.T @ information @ span) @ span.T
            step = covariance @ score
            if score @ step < 1e-18:
                return beta, covariance, (span**2).sum(1) > 1 - 1e-12, value
            while self.derivatives(beta + step, possible)[0] < value - 1e-9 or np.abs(differences @ step).max() > 20:
                step /= 2
            beta += step
        raise AssertionError("the reference did not converge")


def reason_to_refuse(study):
    """Words that a refusal has to have, or None if there is no cause for one."""
    frame, formula = study.frame[study.frame.w > 0], " ".join(study.pieces)
    if frame.empty:
        return "no stratum is left|cannot work out"
    x = study.repeated().frame.x
    if "'b'" in formula and "b" not in set(frame.arm):
        return "no row has the"
    if ("poly" in formula and x.nunique() < 3) or ("bs" in formula and x.median() in (x.min(), x.max())):
        return "distinct values|knot falls on it|column that varies"
    if "scale" in formula and x.nunique() < 2:
        return "not a finite number"
    reference = Reference(study)
    if not reference.choices:
        return "no stratum is left"
    if study.method in ("case_crossover", "case_time_control"):
        steps = np.concatenate(reference.steps).round(12)
        one_way = (steps > 0).any(0) != (steps < 0).any(0)
        if one_way[:-1].any() if study.method == "case_crossover" else one_way[-1]:
            return "only (rises|falls) with time"
    return None


def assert_plain(fit, reference):
    free = reference.independent()
    beta, covariance, unique, value = reference.maximum(free, reference.possible())
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The .* profile bound of .* was not found")  # a blank, with its reason
        table = fit.table()
    error = np.sqrt(np.diag(covariance))[unique]
    assert np.isfinite(fit.estimates).tolist() == unique.tolist()
    assert all(reason.startswith(("infinite: ", "not estimable: ", "includes ")) for reason in table.status[~unique])
    assert_allclose((fit.estimates[unique] - beta[unique]) / error, 0, atol=1e-4)
    assert_allclose(table.std_error[unique], error, rtol=1e-3)
    assert fit.log_likelihood == pytest.approx(value, abs=1e-4)


def assert_firth(fit, reference):
    """The penalised likelihood may have several maxima, so this checks that the estimates are at one."""
    free = reference.independent()
    assert np.isfinite(fit.estimates).tolist() == free.tolist()
    value, score, information, third = reference.derivatives(fit.estimates.fillna(0).to_numpy())
    information = information[np.ix_(free, free)]
    inverse = np.linalg.inv(information)
    score = score[free] + np.einsum("ij,ijk->k", inverse, third[np.ix_(free, free, free)]) / 2
    assert score @ inverse @ score < 1e-8
    assert fit.log_likelihood == pytest.approx(value + np.linalg.slogdet(information)[1] / 2, abs=1e-5)


def assert_alike(fit, other, units=1.0):
    """`units` is what each of the other's estimates has to be multiplied by."""
    finite = np.isfinite(fit.estimates).to_numpy()
    assert np.isfinite(other.estimates).tolist() == finite.tolist()
    errors = [np.sqrt(np.diag(each.covariance())) for each in (fit, other)]
    assert_allclose((errors[1] * units)[finite], errors[0][finite], rtol=2e-3)
    difference = (other.estimates.to_numpy() * units)[finite] - fit.estimates.to_numpy()[finite]
    assert_allclose(difference / errors[0][finite], 0, atol=1e-3)
    if not fit.firth:
        assert other.log_likelihood == pytest.approx(fit.log_likelihood, abs=1e-4)


def powers_of_x(fit):
    """In each term's unit."""
    return np.array([{"x": 1, "x:z": 1, "x:arm": 1, "I(x^2)": 2}.get(name.partition(": ")[0], 0) for name in fit.names])


@pytest.mark.parametrize("seed", SEEDS)
def test_a_drawn_study_matches_the_reference_and_has_its_invariances(seed):
    study, rng = draw(seed), np.random.default_rng(seed)
    if reason := reason_to_refuse(study):
        with pytest.raises(sccs.InputError, match=reason):
            study.fit()
        return
    fit, frame = study.fit(), study.frame
    (assert_firth if fit.firth else assert_plain)(fit, Reference(study))

    shuffled = study.repeated().frame.sample(frac=1, random_state=seed)
    assert_alike(fit, replace(study, frame=shuffled.assign(set=-shuffled.set)).fit())
    days = frame.days * (1 if study.settings.get("likelihood") == "cox" else 365)  # Cox's constant has the unit
    unit = 10.0 ** rng.choice([-10, -3, 4, 10])
    assert_alike(fit, replace(study, frame=frame.assign(x=frame.x * unit, days=days)).fit(), unit ** powers_of_x(fit))
    origin = rng.choice([2020, 18500, 1e10])
    moved = frame.assign(t=frame.t + origin)
    if not {"x * z", "x:arm + x", "x + I(x^2)"} & set(study.pieces):
        moved["x"] += origin
    assert_alike(fit, replace(study, frame=moved).fit())


def ordinary(seed, firth=False):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"set": np.arange(300) // 6, "x": rng.integers(-8, 9, 300), "z": rng.integers(0, 2, 300)})
    frame = frame.assign(t=0, w=1, days=1, rare=(frame.index % 50 == 7) * 1)
    frame["y"] = rng.poisson(np.exp(0.1 * frame.x - 0.01 * frame.x**2 + 0.3 * frame.z)) * (1 - frame.rare)
    return Study("conditional_poisson", frame, [], {"firth": firth})


@pytest.mark.parametrize("firth", [False, True])
@pytest.mark.parametrize("formula", ["rare + x + I(x^2)", "z * x", "poly(x, 3, raw=TRUE)"])
@pytest.mark.parametrize("origin", [50, 2020, 18500, 1e6, 1e8, 1e10])
def test_powers_and_products_far_from_zero_are_right_or_refused(formula, origin, firth):
    """The last term does not depend on the origin."""
    study = replace(ordinary(1, firth), pieces=[formula])
    moved = replace(study, frame=study.frame.assign(x=study.frame.x + origin))
    if origin > (50 if "poly" in formula else 18500):
        with pytest.raises(sccs.InputError, match=r"nearly collinear.*subtract a central value"):
            moved.fit()
        return
    near, far = study.fit().table(), moved.fit().table()
    assert far.status.tolist() == near.status.tolist()
    columns = ["estimate", "std_error", "p_value"]
    assert_allclose(far[columns].iloc[-1], near[columns].iloc[-1], rtol=1e-2 if firth else 1e-4)


def test_a_harmonic_that_is_constant_within_strata_is_not_fitted_by_its_rounding_errors():
    frame = ordinary(1).frame
    study = replace(ordinary(1), frame=frame.assign(day=18000 + frame.set + 7 * (frame.index % 6)))
    fit = replace(study, pieces=["x", "z", "cos(2 * pi * day / 7)"]).fit()
    assert fit.table().status.tolist() == ["ok", "ok", "not estimable: constant within every stratum"]


@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (0.1, 0.7), (1e-10, 0), (1e10, 0), (0.3, 1e9)])
@pytest.mark.parametrize("trend", [False, True])
def test_the_trend_warning_has_no_unit_or_origin(unit, origin, trend):
    histories = np.tile([[0, 1, 0, 1], [1, 0, 1, 0], [0, 1, 1 if trend else 0, 0]], (60, 1)).ravel()
    frame = pd.DataFrame({"set": np.arange(720) // 4, "t": np.arange(720) % 4, "x": histories})
    frame = frame.assign(y=(frame.t == 3) * 1, t=frame.t * unit + origin, x=frame.x * unit + origin)
    with warnings.catch_warnings(record=True, action="always") as caught:
        sccs.case_crossover(sccs.Strata(frame, stratum="set", outcome="y", time="t"), "x")
    assert ["tends to rise" in str(warning.message) for warning in caught] == [True] * trend


TRUTH = np.log([2.5, 0.6])
COLUMNS = pd.DataFrame({"t": range(4), "x": [0.5, -1, 2, 0], "z": [1, 1, 0, 0], "days": [3, 1, 2, 5]})


def every_stratum(strata, chances):
    """Each with a weight in proportion to its chance, so that there is no sampling error."""
    weights = np.round(1e8 * np.array(chances) / max(chances))
    return pd.concat([rows.assign(set=k, w=weights[k]) for k, rows in enumerate(strata)])


@pytest.mark.parametrize("likelihood", ["poisson", "cox"])
def test_conditional_poisson_is_exact(likelihood):
    counts = [y for y in itertools.product(range(4), repeat=4) if sum(y) <= 3]
    mean = 0.1 * COLUMNS.days * np.exp(COLUMNS[["x", "z"]] @ TRUTH)
    frame = every_stratum([COLUMNS.assign(y=y) for y in counts], stats.poisson.pmf(counts, mean).prod(1))
    assert_allclose(Study(METHODS[0], frame, ["x", "z"], {"likelihood": likelihood}).fit().estimates, TRUTH, atol=1e-6)


def test_conditional_logit_is_exact():
    ones = list(itertools.product([0, 1], repeat=4))
    chance = special.expit(COLUMNS[["x", "z"]] @ TRUTH - 0.4)
    frame = every_stratum([COLUMNS.assign(y=y) for y in ones], stats.bernoulli.pmf(ones, chance).prod(1))
    assert_allclose(Study(METHODS[1], frame, ["x", "z"], {}).fit().estimates, TRUTH, atol=1e-6)


def every_history(trend):
    """Of subjects who are followed for up to three periods. Exposure multiplies the odds of the event by 2.5."""
    strata, chances = [], []
    for habit, periods, died in itertools.product([-1, 0.5], [1, 2, 3], [0, 1]):
        t = np.arange(periods)
        y = (t == periods - 1) * died
        for drug in map(np.array, itertools.product([0, 1], repeat=periods)):
            exposed = stats.bernoulli.pmf(drug, special.expit(habit + trend * t))
            strata.append(pd.DataFrame({"t": t, "y": y, "drug": drug}))
            dies = stats.bernoulli.pmf(y, special.expit(habit - 2 + TRUTH[0] * drug))
            chances.append((exposed * dies).prod() * (died or periods == 3))
    return every_stratum(strata, chances)


def test_case_crossover_is_exact():
    assert_allclose(Study(METHODS[2], every_history(0), ["drug"], {}).fit().estimates, TRUTH[0], atol=1e-6)


@pytest.mark.parametrize("censored", [True, False])
def test_case_time_control_is_exact_despite_a_trend(censored):
    fit = Study(METHODS[3], every_history(0.4), ["t"], {"censored": censored}).fit()
    assert_allclose(fit.estimates, [TRUTH[0], 0.4], atol=1e-6)
