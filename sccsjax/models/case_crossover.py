"""The case-crossover design."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from sccsjax.data.strata import Strata, reader_of
from sccsjax.design.formulas.formula import Formula
from sccsjax.errors import InputError, warn
from sccsjax.models.conditional_logit import discordant
from sccsjax.models.model import Model
from sccsjax.models.strata_model import Curves, Tests
from sccsjax.models.stratified import Regression, check_histories, events_come_last, one_way, read_frame

_CLEAR_TREND = 3.29
"""The normal deviate for a two-sided p of 0.001."""


def case_crossover_model(
    strata: Strata,
    formula: str,
    *,
    cluster: str | Sequence[str] | None = None,
    curves: Curves | None = None,
    tests: Tests = (),
) -> Model:
    """Compares the period of each subject's event with the earlier ones (Allison and Christakis, equation 3).

    It assumes that neither the covariates nor the risk have a trend in time.
    """
    reader = reader_of(strata)
    frame = read_frame(reader, Formula.parse(formula), partial(check_histories, reader))
    regression = frame.regression(discordant(frame.sample), cluster)
    if events_come_last(regression.sample):
        _refuse_monotone(regression)
        _warn_of_trends(regression)
    return regression.logit("case_crossover").reporting(frame.responses, curves, tests)


def _refuse_monotone(regression: Regression) -> None:
    """The event comes last, so such a covariate is at its extreme at every event."""
    faults = [
        f"{term.name} only {way} with time, so case_crossover has no estimate for it. To adjust for time, use "
        "case_time_control. Recode an exposure that never ends as one that does, such as 'in the last 30 days'."
        for term, column in zip(regression.covariates.terms, regression.centred.matrix.T, strict=True)
        if (way := one_way(regression.sample, column))
    ]
    if faults:
        raise InputError(*faults)


def _warn_of_trends(regression: Regression) -> None:
    """A score test, robust within subjects, of each covariate's slope over the control periods."""
    sample = regression.sample
    time, control = sample.rows.time, 1 - sample.rows.outcome
    rounding = 1e-14 * np.abs(time) * control
    time = (time - (sample.totals(time * control) / (sample.size - 1))[sample.rows.stratum]) * control
    for term, column in zip(regression.covariates.terms, regression.centred.matrix.T, strict=True):
        change = column - column[sample.first][sample.rows.stratum]
        slopes = sample.totals(time * change)
        # The test has no scale, so rounding errors that share a sign would pass for a trend.
        slopes *= np.abs(slopes) > sample.totals((rounding + 1e-9 * np.abs(time)) * np.abs(change))
        if abs(total := sample.weight @ slopes) > _CLEAR_TREND * np.sqrt(sample.weight @ slopes**2):
            warn(
                f"{term.name} tends to {'rise' if total > 0 else 'fall'} over the control periods. If that is a trend "
                "in time, case_crossover takes it for an effect. Compare with case_time_control."
            )
