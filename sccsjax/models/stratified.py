"""What the methods on a table of strata share: from a formula to covariates, and from those to a model."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from sccsjax.data.periods import changes
from sccsjax.data.sample import Sample
from sccsjax.data.strata_clusters import clusters_of
from sccsjax.data.strata_reader import Reader
from sccsjax.design.formulas.coding import Covariates
from sccsjax.design.formulas.collinearity import distinct_shares
from sccsjax.design.formulas.formula import Formula
from sccsjax.design.formulas.responses import Responses
from sccsjax.engine.sums.case_sum import CaseSum
from sccsjax.engine.sums.keeping import Keeper
from sccsjax.engine.sums.shards import Part, Shard, even_runs, make_shard
from sccsjax.errors import InputError, gather, warn
from sccsjax.likelihoods.exact_logit import ExactLogit
from sccsjax.likelihoods.rows import Multinomial
from sccsjax.models.model import CaseTimes
from sccsjax.models.strata_model import StrataModel
from sccsjax.packing.rows import Centred, RowPacker, centred


@dataclass(frozen=True)
class Frame:
    """A formula's columns for the whole table, and the sample of the rows that have them all."""

    sample: Sample
    covariates: Covariates
    offset: np.ndarray | None
    responses: Responses

    def regression(self, sample: Sample, cluster: object) -> "Regression":
        """Of the outcome, in what a method has kept of the sample."""
        source, clusters = sample.rows.source, clusters_of(self.responses.reader, sample, cluster)
        covariates = self.covariates._replace(matrix=self.covariates.matrix[source])
        offset = None if self.offset is None else self.offset[source]
        return Regression(sample, sample.rows.outcome, covariates, clusters, offset)


def read_frame(reader: Reader, formula: Formula, *checks: Callable[[], None], offsets: bool = False) -> Frame:
    """Its faults are reported together with those that the method's `checks` find."""
    if formula.uses(reader, reader.roles.outcome):
        raise InputError(f"the formula has the outcome, {reader.roles.outcome!r}. List only the covariates.")
    if formula.offsets and not offsets:
        raise InputError("this method takes no offset. Use conditional_poisson, or make it a covariate and `hold` it.")
    covariates, offset, lagless, blank = gather(lambda: formula.read(reader), *checks)[0]
    return Frame(reader.sample(lagless, blank), covariates, offset, Responses(formula, reader))


def check_binary(reader: Reader) -> None:
    if reader.cases:
        raise InputError(
            "case dates are counted by day. Use conditional_poisson, which has the estimates and standard errors of "
            "conditional logistic regression with a set of days for each case."
        )
    if reader.roles.time_at_risk:
        raise InputError("a logistic model has no time at risk. Leave it out, or use conditional_poisson.")
    reader.counts(str(reader.roles.outcome), binary=True)


def check_histories(reader: Reader) -> None:
    """Each stratum has to be one subject's periods, with at most one event."""
    if reader.layout.stratify:
        raise InputError(
            "this method compares a subject's event with earlier periods, and stratify has later days too. For the "
            "time-stratified case-crossover design, use conditional_poisson."
        )
    check_binary(reader)
    sample, table, outcome, time = reader.everything, reader.table, str(reader.roles.outcome), reader.roles.time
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
    clusters: np.ndarray | None = None
    """Each stratum's. The engine's cases are then the clusters, and so are those of the sandwich and the bootstrap."""
    offset: np.ndarray | None = None

    @property
    def log_size(self) -> np.ndarray:
        """The part of each row's log mean that has no parameter."""
        return np.log(self.sample.rows.time_at_risk) + (0 if self.offset is None else self.offset)

    @cached_property
    def centred(self) -> Centred:
        return centred(self.sample, self.covariates.matrix)

    def poisson(self, method: str, likelihood: str) -> StrataModel:
        packer = RowPacker(self.sample, self.centred.matrix, self.response, self.offset)

        def parts(strata: np.ndarray, cases: np.ndarray) -> list[Part]:
            blocks = packer.counts(strata, cases, times_in_numerator=likelihood == "poisson")
            return [Part(Multinomial(), (), blocks)]

        return self._model(method, likelihood, parts)

    def logit(self, method: str) -> StrataModel:
        """Choosing the zeros is choosing the ones, with the covariates' signs changed: the fewer are chosen."""
        sample = self.sample
        ones = sample.totals(self.response).astype(np.int64)
        fewer, swapped = np.minimum(ones, sample.size - ones), np.repeat(2 * ones > sample.size, sample.size)
        covariates = self.centred.matrix * np.where(swapped, -1, 1)[:, None]
        packer = RowPacker(sample, covariates, np.abs(self.response - swapped))

        def parts(strata: np.ndarray, cases: np.ndarray) -> list[Part]:
            single = fewer[strata] == 1
            found = [Part(Multinomial(), (), packer.counts(strata[single], cases[single]))] if single.any() else []
            if len(several := strata[~single]):
                found.append(Part(ExactLogit(), (), packer.subsets(several, cases[~single], fewer[several])))
            return found

        return self._model(method, "logit", parts)

    def _model(self, method: str, family: str, parts: Callable[..., list[Part]]) -> StrataModel:
        sample, (terms, matrix) = self.sample, self.covariates
        if not terms:
            raise InputError("there is nothing to estimate. Add a covariate to the formula.")
        # Where terms nearly cancel, as a year and its square do, a parameter moves the fit by far less than its size.
        shares = distinct_shares(sample, self.response, self.covariates, self.centred.matrix)
        scale = self.centred.scale * np.minimum(10 * shares, 1)

        case = np.arange(len(sample)) if self.clusters is None else self.clusters
        weight = sample.weight if self.clusters is None else np.ones(case.max() + 1)

        def pack_shard(cases: range) -> tuple[Shard, None]:
            strata = np.flatnonzero((case >= cases.start) & (case < cases.stop))
            return make_shard(cases, weight[cases.start : cases.stop], parts(strata, case[strata] - cases.start)), None

        runs = even_runs(len(weight), len(self.response))
        shards = [shard for shard, _ in Keeper().pack(pack_shard, runs, runs)]
        objective = CaseSum(shards, scale, float(sample.weight @ sample.totals(self.response)))
        events, time_at_risk = tally(sample, matrix)
        clustering = [] if self.clusters is None else [hashlib.sha256(self.clusters.tobytes()).digest()]
        key = family, self._fingerprint(), *clustering
        model = StrataModel(method, terms, objective, events, time_at_risk, sample.attrition, key, sample.ids)
        model = model if self.clusters is None else replace(model, variance="sandwich")
        rows = sample.weight @ sample.size if (sample.rows.time_at_risk == 1).all() else np.nan
        return replace(model, case_times=partial(stratum_times, sample, matrix), rows=rows)

    def _fingerprint(self) -> bytes:
        """Of the responses and times at risk of each stratum, whatever the order of its rows."""
        sample, response = self.sample, self.response
        log_time = np.rint(self.log_size * 2**20)  # whole, so that sums are exact in any order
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
