"""How often intervals cover a true ratio of 2 when a bias is planted: `python -m tests.evidence.coverage`.

Each outcome is a case series of 20 to 2,000 cases with its own bias from N(0.25, 0.2^2). All cases have the same days
at risk, so its likelihood is binomial. That is used as it stands, or else the cases are fitted, which takes longer.
"""

import numpy as np
import pandas as pd

import sccsjax as sccs
from sccsjax.evidence import Profile, fit_null
from sccsjax.evidence.intervals import own_row
from tests.evidence.studies import DRUG, SHARE, binomial_profile, counted, series

TRUTH = 2.0


def fitted_profile(inside, outside):
    frame = counted(1, 1).assign(weight=[inside, outside]).query("weight > 0")
    return Profile.of(sccs.standard(series(frame, weight="weight"), DRUG))


def coverage(controls, studies, targets, methods=("ml",), profile=binomial_profile):
    """Each study has new controls and new targets."""
    rng, rows = np.random.default_rng(controls), []

    def outcome(ratio):
        size, biased = round(20 * 100 ** rng.random()), ratio * np.exp(rng.normal(0.25, 0.2))
        inside = rng.binomial(size, SHARE * biased / (1 + SHARE * (biased - 1)))
        return profile(inside, size - inside)

    for _ in range(studies):
        negative, wanted = [outcome(1) for _ in range(controls)], [outcome(TRUTH) for _ in range(targets)]
        tables = {"plain": pd.DataFrame([own_row(one, 0.95) for one in wanted])}
        tables |= {method: fit_null(negative, method=method).calibrate(wanted) for method in methods}
        rows.append({name: ((one.lower < TRUTH) & (one.upper > TRUTH)).mean() for name, one in tables.items()})
    found = pd.DataFrame(rows)
    return found.mean().to_dict() | {"standard error": float(found.ml.sem())}


if __name__ == "__main__":
    for count in (5, 10, 25, 50, 100):
        print(count, "controls", coverage(count, 400, 10), flush=True)
    print("50 controls, fitted", coverage(50, 40, 25, profile=fitted_profile))
