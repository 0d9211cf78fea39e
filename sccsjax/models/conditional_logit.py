"""Exact conditional logistic regression."""

from functools import partial

from sccsjax.data.sample import Sample
from sccsjax.data.strata import Strata, reader_of
from sccsjax.data.strata_reader import Reader
from sccsjax.design.formulas.formula import Formula
from sccsjax.models.model import Model
from sccsjax.models.stratified import Regression, check_binary, read_covariates


def conditional_logit_model(strata: Strata, formula: str, *, firth: bool = False) -> Model:
    """Compares the odds of a 0/1 outcome within strata, given each stratum's number of ones. Ties are exact."""
    reader = reader_of(strata)
    covariates = read_covariates(reader, Formula.parse(formula), partial(check_binary, reader))
    return Regression.of_outcome(discordant(reader), covariates).logit("conditional_logit").with_firth(firth)


def discordant(reader: Reader) -> Sample:
    sample = reader.sample().with_events()
    return sample.with_varying(sample.rows.outcome, "strata with an event in every row")
