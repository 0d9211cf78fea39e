"""Against a sum over single days."""

import numpy as np
import pandas as pd
import pytest

import sccsjax as sccs
from sccsjax.data.periods import Periods
from sccsjax.models.standard import standard_model
from sccsjax.packing.event_chances import event_chances

CUTS = [40, 45, 100, 170]


@pytest.mark.parametrize("stretch", [1, 50], ids=["daily grid", "grid of groups"])
@pytest.mark.parametrize("age_effects", [[0.5, -1, 2, 0.3], [30, 60, -30, -31]], ids=["mild", "extreme"])
def test_a_period_has_its_share_of_the_daily_rates(stretch, age_effects):
    frame = pd.DataFrame({"case": [1, 2, 2, 3], "start": [1, 10, 90, 110], "end": [200, 50, 180, 190]})
    frame = frame.assign(event=[5, 12, 12, 150], dose=[35, 95, 95, 160])
    frame[["start", "end", "event", "dose"]] *= stretch
    exposure, cuts = sccs.Exposure("v", start="dose", windows=[(1, 14)]), np.multiply(CUTS, stretch)
    design, cohort, _ = standard_model(sccs.CaseSeries(frame), exposure, age=sccs.Groups(cuts.tolist())).source
    rng = np.random.default_rng(1)
    case, start = rng.integers(3, size=200), rng.integers(200 * stretch, size=200)
    periods = Periods(case, start, start + rng.integers(150 * stretch, size=200))

    day, rates = np.arange(400 * stretch), []
    for _, rows in frame.groupby("case"):
        observed = sum((row.start <= day) & (day <= row.end) for row in rows.itertuples())
        lag = day - rows.dose.iloc[0]
        log_rate = np.r_[0, age_effects][np.searchsorted(cuts, day, "right")] + 0.7 * ((lag >= 1) & (lag <= 14))
        rates.append(observed * np.exp(log_rate))
    expected = [rates[k][first:stop].sum() / rates[k].sum() for k, first, stop in zip(*periods, strict=True)]
    np.testing.assert_allclose(event_chances(design, cohort, np.r_[0.7, age_effects], periods), expected, rtol=1e-10)
