"""Exact conditional logistic regression."""

from collections.abc import Sequence
from functools import partial

from sccsjax.data.sample import Sample
from sccsjax.data.strata import Strata, reader_of
from sccsjax.design.formulas.formula import Formula
from sccsjax.models.model import Model
from sccsjax.models.strata_model import Curves, Tests
from sccsjax.models.stratified import check_binary, read_frame


def conditional_logit_model(
    strata: Strata,
    formula: str,
    *,
    firth: bool = False,
    cluster: str | Sequence[str] | None = None,
    curves: Curves | None = None,
    tests: Tests = (),
) -> Model:
    """Compares the odds of a 0/1 outcome within strata, given each stratum's number of ones. Ties are exact."""
    reader = reader_of(strata)
    frame = read_frame(reader, Formula.parse(formula), partial(check_binary, reader))
    model = frame.regression(discordant(frame.sample), cluster).logit("conditional_logit")
    return model.reporting(frame.responses, curves, tests).with_firth(firth)


def discordant(sample: Sample) -> Sample:
    sample = sample.with_events()
    return sample.with_varying(sample.rows.outcome, "strata with an event in every row")
