"""The case series for events that may end observation early (Farrington and others 2011)."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import get_args

import numpy as np
import pandas as pd

from sccsjax import limits
from sccsjax.data.cohort import Cohort
from sccsjax.data.periods import take
from sccsjax.data.series import CaseSeries, contents_of
from sccsjax.design.design import Design
from sccsjax.design.exposure import Exposure
from sccsjax.design.scales import TimeSetting
from sccsjax.design.trends import time_effects
from sccsjax.engine.sums.shards import Part
from sccsjax.errors import ConvergenceError, InputError, gather, warn
from sccsjax.likelihoods.mixtures import PARAMETERS
from sccsjax.likelihoods.timeline import Denominator
from sccsjax.models.case_series import Recipe, numerator_part, read_whole
from sccsjax.models.mixture_forms import Form, MixtureName
from sccsjax.models.model import Model
from sccsjax.models.observation_ends import FittedMixture, age_score, fit_mixture
from sccsjax.models.resampled_ends import BothStages
from sccsjax.packing.ends import YEAR, Histories, Spacing, Waits, histories, weighted_blocks
from sccsjax.packing.layout import Layout
from sccsjax.packing.timeline import Cut, Tally
from sccsjax.settings import check_switches, listed, one_of, quoted

_METHOD = "event_dependent_observation"
_CLEAR_SCORE = 16.27
"""Chi-squared on 3 degrees of freedom passes this once in 1,000 times."""
_DEPENDS_ON_AGE = (
    "The end of observation clearly depends on age in a way that this mixture leaves out, which can bias the ratios, "
    "those of age above all. Set regress = true under [model]."
)


def event_dependent_observation_model(
    series: CaseSeries,
    *exposures: Exposure,
    age: TimeSetting | None = None,
    season: TimeSetting | None = None,
    calendar: TimeSetting | None = None,
    mixture: MixtureName | None = None,
    covariates: str | Sequence[str] = (),
    regress: bool = False,
) -> Model:
    """For a first event, such as a stroke, that may bring the end of observation forward. It needs `censored`.

    Stage 1 fits a mixture for the end of observation given the event. Stage 2 weights each day by how likely an event
    on it makes the case's end. The table's intervals take those weights as known. The bootstrap refits both stages.

    Args:
        mixture: That of stage 1. By default all four are fitted, and the one with the lowest AIC is kept.
        covariates: Columns of the cases on which the mixture's parameters depend.
        regress: Whether they also depend on age at the event, as in R's SCCS. Without it, a warning is given if the
            data clearly show that they do.
    """
    check_switches(regress=regress)
    if mixture is not None:
        one_of(mixture, get_args(MixtureName), "mixture")
    cohort, layers = read_whole(series, exposures)
    if cohort.cases.censored is None:
        raise InputError(f"{_METHOD} needs `censored`: name the column that is 1 if observation ended early.")
    cohort = cohort.first_events()
    design = Design.of(layers, time_effects(cohort, age=age, season=season, calendar=calendar))
    columns = _covariates(series, cohort, listed(covariates))
    standardised = _standardiser(columns.to_numpy(), cohort.cases.weight)
    cases = histories(cohort, columns.to_numpy() @ standardised)
    if regress and cases.last_age is None:
        raise InputError("regress needs ages, but the times are dates or below 0. Name a `birth` column.")
    if not cases.censored.any():
        warn("No case is censored, so every day has the same weight and this is the standard fit.")
        return Recipe(_METHOD).model(design, cohort)
    fits = _fit_mixtures(cases, mixture, regress, cohort.clock.ticks if cohort.clock.fractional else YEAR)
    chosen = min((fit for fit in fits if fit.converged), key=lambda fit: fit.aic)
    packer = partial(_pack, chosen, cases, cohort.cases.id)
    family = f"days weighted by {chosen.form.name}, AIC {chosen.aic:.4f}"
    model = Recipe(_METHOD, packer, Layout.flat, family=family).model(design, cohort)
    if not regress and cases.last_age is not None and age_score(chosen, cases) > _CLEAR_SCORE:
        warn(_DEPENDS_ON_AGE)
        model = replace(model, cautions=[*model.cautions, _DEPENDS_ON_AGE])
    return replace(
        model,
        first_stage=partial(BothStages.of, fits, cases, design, cohort, model.objective.plain),
        notes={"mixtures": _comparison(fits, chosen), "chosen mixture": _coefficients(chosen, columns, standardised)},
        counts_behind_notes=_cases_by_ending(columns, cases),
    )


def _coefficients(fit: FittedMixture, columns: pd.DataFrame, standardised: np.ndarray) -> pd.DataFrame:
    """A row for each covariate, and for its product with each age. A parameter with no such slope has 0."""
    blocks, names = standardised @ fit.form.coefficients(fit.theta, columns.shape[1]), list(columns.columns)
    for age in fit.form.age_names[: len(blocks) - 1]:
        names += [age, *(f"{name} x {age}" for name in columns.columns[1:])]
    table = pd.DataFrame(np.vstack(blocks), columns=list(PARAMETERS))
    table.insert(0, "covariate", names)
    return table


def _cases_by_ending(columns: pd.DataFrame, cases: Histories) -> list[float]:
    """The censored cases and the others, at each level of the covariates. A mixture's share is their ratio."""
    indicators = [column.to_numpy() for _, column in columns.items() if column.nunique() == 2]
    return pd.Series(cases.weight).groupby([cases.censored, *indicators]).sum().tolist()


def _covariates(series: CaseSeries, cohort: Cohort, names: Sequence[str]) -> pd.DataFrame:
    """An intercept, each column of numbers, and an indicator for each level of text but the first."""
    rows = contents_of(series).in_memory().tables.cases
    kept = pd.Index(rows.ids).get_indexer(pd.Index(cohort.cases.id))

    def coded(name: str) -> pd.DataFrame:
        if not isinstance(name, str):
            raise InputError(f"covariates are names of columns, not {quoted(name)}.")
        labels = rows.table.labels(name)
        rows.require(name, labels.notna().to_numpy())
        codes, levels = pd.factorize(labels, sort=True)
        values = pd.Series(levels.take(rows.per_case(name, codes)[kept]), name=name)
        if values.nunique() == 1:
            raise InputError(f"covariate {name!r} is the same for all cases. Leave it out.")
        if pd.api.types.is_numeric_dtype(values):
            return values.to_frame()
        limits.check(values.nunique(), limits.MIXTURE_COLUMNS, f"levels of covariate {name!r}", "Merge some.")
        present = values.astype("category").cat.remove_unused_categories()
        return pd.get_dummies(present, prefix=name, prefix_sep=" ", drop_first=True)

    intercept = pd.DataFrame({"intercept": np.ones(len(cohort))})
    columns = pd.concat([intercept, *gather(*(partial(coded, name) for name in names))], axis=1).astype(float)
    limits.check(columns.shape[1], limits.MIXTURE_COLUMNS, "columns of covariates", "Use fewer.")
    if columns.shape[1] > 2 and np.linalg.matrix_rank(columns.iloc[:, 1:].corr(), 1e-10) < columns.shape[1] - 1:
        raise InputError(f"the covariates {', '.join(map(repr, names))} are collinear. Leave one out.")
    return columns


def _standardiser(columns: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The matrix that gives each column after the intercept a mean of 0 and a variance of 1."""
    mean = np.average(columns[:, 1:], 0, weight)
    spread = np.sqrt(np.average((columns[:, 1:] - mean) ** 2, 0, weight))
    matrix = np.diag(np.r_[1, 1 / spread])
    matrix[0, 1:] = -mean / spread
    return matrix


def _fit_mixtures(cases: Histories, mixture: str | None, regress: bool, unit: float) -> list[FittedMixture]:
    forms = [Form(name, unit) for name in listed(mixture) or get_args(MixtureName)]
    if cases.last_age is None:
        lacking = "The mixtures on age need ages, but the times are dates or below 0. Name a `birth` column"
        if not (forms := [form for form in forms if not form.on_age]):
            raise InputError(f"{lacking}, or choose a mixture on the wait.")
        if mixture is None:
            warn(f"{lacking}. Only those on the wait are compared.")
    if regress:
        forms = [form.regressed(cases) for form in forms]
    censored, parameters = cases.weight[cases.censored].sum(), max(form.n_parameters(cases) for form in forms)
    if censored < parameters:
        warn(f"The mixture has {parameters} parameters but only {censored:.0f} censored cases. Its weights are unsure.")
    fits = [fit_mixture(form, cases) for form in forms]
    if not any(fit.converged for fit in fits):
        raise ConvergenceError("the model for the end of observation did not converge. Use fewer covariates.")
    return fits


def _comparison(fits: list[FittedMixture], chosen: FittedMixture) -> pd.DataFrame:
    def status(fit: FittedMixture) -> str:
        return "chosen" if fit is chosen else "" if fit.converged else "did not converge"

    rows = [(fit.form.name, fit.log_likelihood, fit.aic, status(fit)) for fit in fits]
    return pd.DataFrame(rows, columns=["mixture", "log_likelihood", "aic", "status"])


def _pack(
    fit: FittedMixture, cases: Histories, ids: np.ndarray, layout: Layout, cohort: Cohort
) -> tuple[list[Part], Tally]:
    first = int(np.argmax(ids == cohort.cases.id[0]))
    in_shard = take(cases, slice(first, first + len(cohort)))
    cut = Cut(layout, cohort)
    tally = cut.tally()
    spacing = Spacing(*fit.form.spacing(fit.theta, cases).tolist())
    lengths = Waits.of(cut).weighted(in_shard, partial(fit.form.log_weight, fit.theta, in_shard), spacing)
    blocks = weighted_blocks(cut, lengths)
    return [numerator_part(cut, tally.events), Part(Denominator(), cut.matrices, blocks)], tally
