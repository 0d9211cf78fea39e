"""By simulation, with a rate that halves every 30 days of age, and unequal follow-up."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import binom

from sccsjax.monitor import take_look
from tests.monitor.false_alarms import LOOKS, WAYS, drawn_cases, share_signalling, study_of, watched, watched_by_day

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::sccsjax.SccsWarning")]


@pytest.mark.parametrize("way", WAYS)
def test_the_simulation_takes_the_looks_that_users_would(way, tmp_path):
    cases, study = drawn_cases(np.random.default_rng(3), 1, 0.8), study_of(way, 0.8)
    for today in LOOKS:
        so_far = cases[cases.event <= today].assign(end=cases.end.clip(upper=today))
        so_far[["first", "second"]] = so_far[["first", "second"]].where(lambda doses: doses <= today)  # noqa: B023
        result = take_look(study, so_far, record=tmp_path / "record.json", as_of=today)
    assert len(result.table()) > 2
    table = result.table().drop(columns="as_of").astype(float)
    assert_allclose(table, watched(cases, study), rtol=1e-6)
    assert_allclose(table, watched_by_day(cases, 0.8)[way], rtol=1e-5)


@pytest.mark.parametrize(("way", "replicates"), [("known", 150), ("fitted", 40)])
def test_false_alarms_are_within_alpha(way, replicates):
    """Up to the error of so few replicates. The manual has a larger run."""
    assert share_signalling(way, 1, replicates) <= binom.ppf(0.95, replicates, 0.05) / replicates


def test_they_are_not_without_adjusting():
    assert share_signalling("unadjusted", 1, 30) > 0.4


@pytest.mark.parametrize("way", ["known", "fitted"])
def test_a_planted_excess_signals(way):
    assert share_signalling(way, 3, 15) > 0.9
