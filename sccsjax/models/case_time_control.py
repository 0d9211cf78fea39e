"""The case-time-control design."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from sccsjax.data.strata import Strata, reader_of
from sccsjax.data.strata_clusters import clusters_of
from sccsjax.design.formulas.coding import Covariates
from sccsjax.design.formulas.formula import Formula
from sccsjax.design.terms import Term
from sccsjax.errors import InputError, warn
from sccsjax.models.model import Model
from sccsjax.models.stratified import (
    Regression,
    check_histories,
    events_come_last,
    one_way,
    read_frame,
    stratum_times,
    tally,
)
from sccsjax.settings import check_switches


def case_time_control_model(
    strata: Strata, formula: str, *, censored: bool = True, cluster: str | Sequence[str] | None = None
) -> Model:
    """Regresses a 0/1 exposure on the event and on the formula, within subjects (Allison and Christakis).

    An odds ratio is symmetric, so the event's coefficient is the exposure's effect, and is reported under its name.
    The formula holds a function of time and any other covariates.

    Args:
        censored: Whether subjects with no event are used too. They help to estimate the trend in exposure.
    """
    check_switches(censored=censored)
    reader, parsed = reader_of(strata), Formula.parse(formula)
    if (exposure := reader.roles.exposure) is None:
        raise InputError("case_time_control needs a column of 0 and 1 for the exposure. Name it as `exposure`.")
    if parsed.uses(reader, exposure):
        raise InputError(f"the formula has the exposure, {exposure!r}. List only time and the other covariates.")
    frame = read_frame(reader, parsed, partial(check_histories, reader))
    (terms, matrix), cases = frame.covariates, frame.sample.with_events()
    sample = frame.sample if censored else cases
    sample = sample.with_varying(sample.rows.exposure, "strata whose exposure never changes")
    rows = sample.rows
    if events_come_last(sample) and (way := one_way(sample, rows.exposure)):
        raise InputError(
            f"{exposure} only {way} with time, so its effect cannot be told from that of time. "
            "Recode it as an exposure that ends, such as 'in the last 30 days'."
        )
    if not parsed.uses(reader, reader.roles.time):
        warn(f"The formula does not use {reader.roles.time!r}. Unless it has time in another form, a trend is a bias.")
    covariates = Covariates([Term(exposure, exposure), *terms], np.column_stack([rows.outcome, matrix[rows.source]]))
    model = Regression(sample, rows.exposure, covariates, clusters_of(reader, sample, cluster)).logit(
        "case_time_control"
    )
    # The first row is the exposure's, so it counts the exposed events and periods.
    events, time_at_risk = np.c_[tally(sample, rows.exposure[:, None]), [model.events[1:], model.time_at_risk[1:]]]
    times = partial(stratum_times, sample, np.column_stack([rows.exposure, covariates.matrix[:, 1:]]))
    return replace(model, events=events, time_at_risk=time_at_risk, case_times=times)
