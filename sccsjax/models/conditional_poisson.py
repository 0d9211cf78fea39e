"""Conditional Poisson regression, and Cox's stratified partial likelihood."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

from sccsjax.data.strata import Strata, reader_of
from sccsjax.design.formulas.formula import Formula
from sccsjax.errors import InputError
from sccsjax.models.model import Model
from sccsjax.models.pearson import dispersion, residuals
from sccsjax.models.strata_model import Curves, Tests
from sccsjax.models.stratified import read_frame
from sccsjax.settings import check_switches, listed, one_of


def conditional_poisson_model(
    strata: Strata,
    formula: str,
    *,
    likelihood: Literal["poisson", "cox"] = "poisson",
    firth: bool = False,
    overdispersed: bool = False,
    cluster: str | Sequence[str] | None = None,
    curves: Curves | None = None,
    tests: Tests = (),
) -> Model:
    """Compares rates within strata, given each stratum's number of events (Xu and others, equation 3.1).

    On days in strata of year, month and weekday, this is the time-stratified case-crossover design.

    Args:
        likelihood: `"cox"` is the stratified partial likelihood with a row for each unit of time (their 3.2). It
            differs by a constant, so only the log-likelihood changes.
        overdispersed: Whether intervals and tests are by default scaled by Pearson's dispersion, as in quasi-Poisson.
    """
    one_of(likelihood, ("poisson", "cox"), "likelihood")
    check_switches(overdispersed=overdispersed)
    if overdispersed and listed(cluster):
        raise InputError("overdispersed and cluster are two ways to the variance. Choose one: cluster allows for both.")
    reader = reader_of(strata)
    frame = read_frame(reader, Formula.parse(formula), offsets=True)
    regression = frame.regression(frame.sample.with_events(), cluster)
    model = regression.poisson("conditional_poisson", likelihood).reporting(frame.responses, curves, tests)
    model = replace(model, dispersion=partial(dispersion, regression), residuals=partial(residuals, regression, reader))
    return (replace(model, variance="overdispersed") if overdispersed else model).with_firth(firth)
