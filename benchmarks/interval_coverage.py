"""The coverage of attributable events, and of the sandwich by the number of strata.

Usage: python benchmarks/interval_coverage.py [STUDIES]
"""

import itertools
import sys
import warnings

import numpy as np
import pandas as pd
from scipy.stats import chi2

import sccsjax as sccs

VACCINE = sccs.Exposure("v", start="dose", windows=[(0, 9), (10, 29)])
DAYS = np.array([10, 20, 170])
"""In each window, and in the rest of observation."""


def attributable(ratio: float, background: float, studies: int, rng: np.random.Generator) -> dict[str, float]:
    """`background` events are expected in the first window without exposure. The second has the ratio's root."""
    means, ratios = background * DAYS / DAYS[0], np.array([ratio, np.sqrt(ratio), 1])
    mean_excess = means * (ratios - 1)
    covered = []
    for _ in range(studies):
        caused = rng.poisson(mean_excess)
        frame = pd.DataFrame({"case": range(3), "start": 1, "end": 200, "dose": 1, "event": [5, 15, 100]})
        frame["weight"] = rng.poisson(means) + caused
        fit = sccs.standard(sccs.CaseSeries(frame[frame.weight > 0], weight="weight"), VACCINE)
        table, found = fit.attributable(doses=1e6).iloc[[0, 2]], []
        for column, truth in (("attributable", caused), ("per_million", mean_excess)):
            lower, upper, truths = table[f"{column}_lower"], table[f"{column}_upper"], np.r_[truth[0], truth.sum()]
            found += list(((lower <= truths) & (truths <= upper)).where(lower.notna()).astype(float))
        covered.append(found)
    names = "caused, window", "caused, total", "rate, window", "rate, total"
    return {"ratio": ratio, "background": background} | dict(zip(names, np.nanmean(covered, 0), strict=True))


def sandwich(strata: int, terms: int, rng: np.random.Generator, studies: int = 20_000) -> float:
    """The share of 95% sandwich regions that hold the truth, for equal strata with normal scores and no safeguard."""
    scores = rng.normal(size=(studies, strata, terms))
    total, residuals = scores.sum(1), scores - scores.mean(1, keepdims=True)
    statistic = (np.linalg.solve(residuals.mT @ residuals, total[..., None])[..., 0] * total).sum(1)
    return float(np.mean(statistic < chi2.ppf(0.95, terms)))


def main(studies: int = 1000) -> None:
    rng = np.random.default_rng(1)
    warnings.simplefilter("ignore", sccs.SccsWarning)
    for strata, terms in [(2, 1), (3, 1), (5, 1), (8, 1), (20, 1), (8, 3), (24, 3), (20, 10), (80, 10)]:
        print(f"{strata} strata, {terms} terms: the sandwich covers in {sandwich(strata, terms, rng):.0%}")
    rows = [attributable(*setting, studies, rng) for setting in itertools.product((1.5, 3, 10), (2, 50))]
    print(pd.DataFrame(rows).round(3).to_string(index=False))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
