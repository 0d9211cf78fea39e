"""The results of a simulation study, each with its Monte Carlo error (Morris, White and Crowther 2019)."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from sccsjax.design.terms import Term
from sccsjax.engine.placement.checkpoints import Arrays
from sccsjax.inference.wald import critical_value
from sccsjax.output import views
from sccsjax.output.blocks import Block, Shown


@dataclass(frozen=True, repr=False)
class Simulation(Shown):
    """The results of `study` or `power`. Print it for a summary, or ask for its `table`.

    Each attribute maps the name of an analysis to an array. For `power` the name is that of the method.

    Attributes:
        estimates: The log ratios, as replicates by terms. One may be infinite, or NaN if there was none.
        std_errors: Their standard errors, with NaN where there is none.
        failed: For each replicate, whether its fit did not converge.
    """

    estimates: Mapping[str, Float[np.ndarray, "replicates terms"]]
    std_errors: Mapping[str, Float[np.ndarray, "replicates terms"]]
    failed: Mapping[str, Bool[np.ndarray, " replicates"]]
    _p_values: Mapping[str, Float[np.ndarray, "replicates terms"]]
    _terms: Mapping[str, pd.DataFrame]

    @classmethod
    def of(
        cls, arrays: Arrays, names: Sequence[str], truth: Mapping[str, Sequence[float]], known: Sequence[Term] = ()
    ) -> "Simulation":
        """Gathers the arrays of a run. `study` calls this, and a user has no need to.

        Args:
            arrays: `estimates0`, `std_errors0`, `failed0`, `terms0` and any `p_values0` for the first analysis, and
                so on for the others.
            names: Those of the analyses.
            truth: For each effect, the true ratios of its terms.
            known: The terms that `truth` is for. Without them, terms are matched by position.

        Returns:
            The results by analysis.
        """

        def field(stem: str) -> dict[str, np.ndarray]:
            keys = {analysis: f"{stem}{number}" for number, analysis in enumerate(names)}
            return {analysis: arrays[key] for analysis, key in keys.items() if key in arrays}

        terms = {
            analysis: _with_truth(pd.DataFrame(terms_by_block[0], columns=["effect", "label"]), truth, known)
            for analysis, terms_by_block in field("terms").items()
        }
        return cls(field("estimates"), field("std_errors"), field("failed"), field("p_values"), terms)

    def table(self, level: float = 0.95) -> pd.DataFrame:
        """How each analysis did for each term, on the log scale.

        Means and standard errors are over the finite estimates. Coverage and power are those of the Wald interval over
        all replicates: one that has no interval neither covers nor rejects.

        Args:
            level: The confidence level. Tests are at 1 - level.

        Returns:
            A row for each `analysis`, `effect` and `label`. `true` is blank if the scenario has no such term. `mean`,
            `bias`, `empirical_se`, `mean_se`, `coverage`, `power` and any `lr_power` each have their Monte Carlo error
            in a column ending in `_mcse`. `infinite`, `missing` and `failed` count the replicates with an infinite
            estimate, with none, and that did not converge.

        Raises:
            InputError: `level` is not between 0 and 1.
        """
        return pd.concat([self._summary(name, level) for name in self.estimates], ignore_index=True)

    def _blocks(self) -> list[Block]:
        return views.simulation(self.table())

    def _summary(self, name: str, level: float) -> pd.DataFrame:
        estimates = self.estimates[name]
        finite = pd.DataFrame(np.where(np.isfinite(estimates), estimates, np.nan))
        errors = pd.DataFrame(self.std_errors[name])
        margin = critical_value(level) * errors
        table = self._terms[name].copy()
        table.insert(0, "analysis", name)
        table["mean"], table["mean_mcse"] = finite.mean(), finite.sem()
        table["bias"], table["bias_mcse"] = finite.mean() - table["true"], finite.sem()
        table["empirical_se"] = finite.std()
        table["empirical_se_mcse"] = finite.std() / np.sqrt(2 * (finite.count() - 1).clip(lower=1))
        table["mean_se"], table["mean_se_mcse"] = errors.mean(), errors.sem()
        shares = {
            "coverage": ((finite - table["true"]).abs() <= margin).mean().where(table["true"].notna()),
            "power": (finite.abs() > margin).mean(),
        }
        if name in self._p_values:
            p_values = pd.DataFrame(self._p_values[name])
            shares["lr_power"] = (p_values < 1 - level).mean().where(p_values.notna().any())
        for column, share in shares.items():
            table[column], table[f"{column}_mcse"] = share, np.sqrt(share * (1 - share) / len(estimates))
        return table.assign(
            infinite=np.isinf(estimates).sum(0), missing=np.isnan(estimates).sum(0), failed=self.failed[name].sum()
        )


def _with_truth(terms: pd.DataFrame, truth: Mapping[str, Sequence[float]], known: Sequence[Term]) -> pd.DataFrame:
    """A term has a true value if the scenario has the same term. One that does not name its terms goes by position."""
    true = np.full(len(terms), np.nan)
    for effect, ratios in truth.items():
        rows = np.flatnonzero(terms.effect == effect)
        true_terms = [term for term in known if term.effect == effect]
        labels = list(terms.label.iloc[rows])
        if true_terms and true_terms[0].kind not in ("group", "basis") and true_terms[-1].kind != "basis":
            by_label = dict(zip((term.label for term in true_terms), np.log(ratios), strict=True))
            true[rows] = [by_label.get(label, np.nan) for label in labels]
        elif len(rows) == len(ratios) and all(map(_is_same_term, labels, true_terms)):
            true[rows] = np.log(ratios)
    return terms.assign(true=true)


def _is_same_term(label: str, term: Term) -> bool:
    """The first and last group reach as far as anybody is observed, so one of their ends may differ."""
    ends, known_ends = (re.split(r" to |, (?=[-\d.e]+\]$)", text) for text in (label, term.label))
    return label == term.label or (term.kind == "group" and (ends[0] == known_ends[0] or ends[-1] == known_ends[-1]))
