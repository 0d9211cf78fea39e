"""What the methods on a table of strata share: from a formula to covariates, and from those to a model."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from sccsjax.data.periods import changes
from sccsjax.data.sample import Sample
from sccsjax.data.strata_reader import Reader
from sccsjax.design.formulas.collinearity import distinct_shares
from sccsjax.design.formulas.formula import Covariates, Formula
from sccsjax.engine.sums.case_sum import CaseSum
from sccsjax.engine.sums.keeping import Keeper
from sccsjax.engine.sums.shards import Part, Shard, even_runs, make_shard
from sccsjax.errors import InputError, gather, warn
from sccsjax.likelihoods.exact_logit import ExactLogit
from sccsjax.likelihoods.rows import Multinomial
from sccsjax.models.model import CaseTimes, Model
from sccsjax.packing.rows import Centred, RowPacker, centred


def read_covariates(reader: Reader, formula: Formula, *checks: Callable[[], None]) -> Covariates:
    """For the whole table. Its faults are reported together with those that the method's `checks` find."""
    if formula.uses(reader, reader.roles.outcome):
        raise InputError(f"the formula has the outcome, {reader.roles.outcome!r}. List only the covariates.")
    return gather(lambda: formula.covariates(reader), *checks)[0]


def check_binary(reader: Reader) -> None:
    if reader.roles.time_at_risk:
        raise InputError("a logistic model has no time at risk. Leave it out, or use conditional_poisson.")
    reader.linked.counts(reader.roles.outcome, binary=True)


def check_histories(reader: Reader) -> None:
    """Each stratum has to be one subject's periods, with at most one event."""
    check_binary(reader)
    sample, table, (outcome, _, time, _) = reader.everything, reader.table, reader.roles
    rows = sample.rows
    if time is None:
        raise InputError("this method needs the order of each subject's periods. Name that column as `time`.")
    faults: list[str] = []
    if (repeated := ~changes(rows.stratum, rows.time)).any():
        advice = "Give each subject one row for each period."
        faults += table.fault(rows.source[repeated], [time], f"column {time!r} repeats within a stratum", advice).faults
    if (several := (sample.totals(rows.outcome) > 1)[rows.stratum] & (rows.outcome > 0)).any():
        advice = "End each subject's rows at the first event, or use conditional_logit for events that recur."
        faults += table.fault(rows.source[several], [time, outcome], "a stratum has several events", advice).faults
    if faults:
        raise InputError(*faults)


def events_come_last(sample: Sample) -> bool:
    """Warns if they do not."""
    outcome = sample.rows.outcome
    early = sample.weight @ (sample.totals(outcome) - outcome[sample.first + sample.size - 1])
    if early:
        warn(
            f"In {early:,.0f} strata the event is not in the last period. Later periods bias the estimate if the event "
            "changes exposure. Remove them or, if the event can recur and leaves exposure alone, use conditional_logit."
        )
    return not early


def one_way(sample: Sample, column: np.ndarray) -> str | None:
    """Says "rises" or "falls" if that is all that a column does within strata."""
    steps = np.diff(column)[np.diff(sample.rows.stratum) == 0]
    rises, falls = (steps > 0).any(), (steps < 0).any()
    return None if rises == falls else "rises" if rises else "falls"


@dataclass(frozen=True)
class Regression:
    """A response and its covariates, for the rows of a sample."""

    sample: Sample
    response: np.ndarray
    covariates: Covariates

    @classmethod
    def of_outcome(cls, sample: Sample, covariates: Covariates) -> "Regression":
        return cls(sample, sample.rows.outcome, covariates._replace(matrix=covariates.matrix[sample.rows.source]))

    @cached_property
    def centred(self) -> Centred:
        return centred(self.sample, self.covariates.matrix)

    def poisson(self, method: str, likelihood: str) -> Model:
        packer = RowPacker(self.sample, self.centred.matrix, self.response)

        def parts(strata: np.ndarray) -> list[Part]:
            blocks = packer.counts(strata, strata[0], times_in_numerator=likelihood == "poisson")
            return [Part(Multinomial(), (), blocks)]

        return self._model(method, likelihood, parts)

    def logit(self, method: str) -> Model:
        """Choosing the zeros is choosing the ones, with the covariates' signs changed: the fewer are chosen."""
        sample = self.sample
        ones = sample.totals(self.response).astype(np.int64)
        fewer, swapped = np.minimum(ones, sample.size - ones), np.repeat(2 * ones > sample.size, sample.size)
        covariates = self.centred.matrix * np.where(swapped, -1, 1)[:, None]
        packer = RowPacker(sample, covariates, np.abs(self.response - swapped))

        def parts(strata: np.ndarray) -> list[Part]:
            single, several = strata[fewer[strata] == 1], strata[fewer[strata] > 1]
            found = [Part(Multinomial(), (), packer.counts(single, strata[0]))] if len(single) else []
            if len(several):
                found.append(Part(ExactLogit(), (), packer.subsets(several, strata[0], fewer[several])))
            return found

        return self._model(method, "logit", parts)

    def _model(self, method: str, family: str, parts: Callable[[np.ndarray], list[Part]]) -> Model:
        sample, (terms, matrix) = self.sample, self.covariates
        if not terms:
            raise InputError("there is nothing to estimate. Add a covariate to the formula.")
        # Where terms nearly cancel, as a year and its square do, a parameter moves the fit by far less than its size.
        shares = distinct_shares(sample, self.response, self.covariates, self.centred.matrix)
        scale = self.centred.scale * np.minimum(10 * shares, 1)

        def pack_shard(strata: range) -> tuple[Shard, None]:
            members = np.arange(strata.start, strata.stop)
            return make_shard(strata, sample.weight[members], parts(members)), None

        runs = even_runs(len(sample), len(self.response))
        shards = [shard for shard, _ in Keeper().pack(pack_shard, runs, runs)]
        objective = CaseSum(shards, scale, float(sample.weight @ sample.totals(self.response)))
        events, time_at_risk = tally(sample, matrix)
        key = family, self._fingerprint()
        model = Model(method, terms, objective, events, time_at_risk, sample.attrition, key, sample.ids)
        rows = sample.weight @ sample.size if (sample.rows.time_at_risk == 1).all() else np.nan
        return replace(model, case_times=partial(stratum_times, sample, matrix), rows=rows)

    def _fingerprint(self) -> bytes:
        """Of the responses and times at risk of each stratum, whatever the order of its rows."""
        sample, response = self.sample, self.response
        log_time = np.rint(np.log(sample.rows.time_at_risk) * 2**20)  # whole, so that sums are exact in any order
        totals = [sample.totals(values) for values in (response, response**2, log_time, response * log_time)]
        return hashlib.sha256((np.array([sample.weight, sample.size, *totals]) + 0.0).tobytes()).digest()


def stratum_times(sample: Sample, matrix: np.ndarray) -> CaseTimes:
    """Each stratum's time at risk (or rows) where a column is 1."""
    times = np.add.reduceat((matrix == 1) * sample.rows.time_at_risk[:, None], sample.first)
    stratum, term = np.nonzero(times)
    return CaseTimes(term, times[stratum, term], sample.weight[stratum])


def tally(sample: Sample, matrix: np.ndarray) -> np.ndarray:
    """The events and time at risk (or rows) where each 0/1 column is 1. NaN for other columns."""
    rows = sample.rows
    sums = np.array([rows.outcome, rows.time_at_risk]) * sample.weight[rows.stratum] @ matrix
    return np.where([((column == 0) | (column == 1)).all() for column in matrix.T], sums, np.nan)
