"""The processor times in docs/evidence.md, each the least of five: `python -m tests.evidence.timing`."""

import time
import timeit

import numpy as np

import sccsjax as sccs
from sccsjax.evidence import Profile, fit_null, pool
from tests.evidence.studies import binomial_profile, cases, series


def milliseconds(work):
    return round(1000 * min(timeit.repeat(work, timer=time.process_time, number=1, repeat=5)))


if __name__ == "__main__":
    data, drug = series(cases(5000, 1.3, 1, 2)), sccs.Exposure("drug", start="dose", windows=[(-30, -1), (1, 28)])
    for name, age in {"no age": None, "ten age groups": sccs.Groups(every=40), "spline": sccs.Spline(5)}.items():
        fits = []
        fitting = milliseconds(lambda: fits.append(sccs.standard(data, drug, age=age)))  # noqa: B023
        print(name, "fit", fitting, "profile", milliseconds(lambda: Profile.of(fits.pop())))  # noqa: B023
    inside = np.random.default_rng(0).choice(np.arange(250, 700), 50, replace=False)
    profiles = [binomial_profile(count, 5000 - count) for count in inside]
    print("null", milliseconds(lambda: fit_null(profiles)))
    print("Bayesian null", milliseconds(lambda: fit_null(profiles, method="bayes")))
    print("random effects of 6", milliseconds(lambda: pool(profiles[:6], effects="random")))
