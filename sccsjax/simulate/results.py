"""The results of a simulation study, each with its Monte Carlo error (Morris, White and Crowther 2019)."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sccsjax.design.terms import Term
from sccsjax.engine.placement.checkpoints import Arrays
from sccsjax.inference.wald import critical_value
from sccsjax.output import views
from sccsjax.output.blocks import Block, Shown


@dataclass(frozen=True, repr=False)
class Simulation(Shown):
    """For each analysis, arrays of replicates by terms. An estimate may be infinite, or NaN if there was none."""

    estimates: Mapping[str, np.ndarray]
    std_errors: Mapping[str, np.ndarray]
    failed: Mapping[str, np.ndarray]
    _p_values: Mapping[str, np.ndarray]
    _terms: Mapping[str, pd.DataFrame]

    @classmethod
    def of(
        cls, arrays: Arrays, names: Sequence[str], truth: Mapping[str, Sequence[float]], known: Sequence[Term] = ()
    ) -> "Simulation":
        def field(name: str) -> dict[str, np.ndarray]:
            return {own: arrays[f"{name}{k}"] for k, own in enumerate(names) if f"{name}{k}" in arrays}

        terms = {
            name: _with_truth(pd.DataFrame(own[0], columns=["effect", "label"]), truth, known)
            for name, own in field("terms").items()
        }
        return cls(field("estimates"), field("std_errors"), field("failed"), field("p_values"), terms)

    def table(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each analysis and term, on the log scale.

        Means and standard errors are over the finite estimates; `infinite` and `missing` count the others. Coverage
        and power are those of the Wald interval over all replicates: one that has no interval neither covers nor
        rejects.
        """
        return pd.concat([self._summary(name, level) for name in self.estimates], ignore_index=True)

    def _blocks(self) -> list[Block]:
        return views.simulation(self.table())

    def _summary(self, name: str, level: float) -> pd.DataFrame:
        every, errors, table = self.estimates[name], pd.DataFrame(self.std_errors[name]), self._terms[name].copy()
        finite, margin = pd.DataFrame(np.where(np.isfinite(every), every, np.nan)), critical_value(level) * errors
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
            table[column], table[f"{column}_mcse"] = share, np.sqrt(share * (1 - share) / len(every))
        return table.assign(
            infinite=np.isinf(every).sum(0), missing=np.isnan(every).sum(0), failed=self.failed[name].sum()
        )


def _with_truth(terms: pd.DataFrame, truth: Mapping[str, Sequence[float]], known: Sequence[Term]) -> pd.DataFrame:
    """A term has a true value if the scenario has the same term. One that does not name its terms goes by position."""
    true = np.full(len(terms), np.nan)
    for effect, ratios in truth.items():
        rows, theirs = np.flatnonzero(terms.effect == effect), [term for term in known if term.effect == effect]
        labels = list(terms.label.iloc[rows])
        if theirs and theirs[0].kind not in ("group", "basis") and theirs[-1].kind != "basis":
            by_label = dict(zip((term.label for term in theirs), np.log(ratios), strict=True))
            true[rows] = [by_label.get(label, np.nan) for label in labels]
        elif len(rows) == len(ratios) and all(map(_is_same_term, labels, theirs)):
            true[rows] = np.log(ratios)
    return terms.assign(true=true)


def _is_same_term(label: str, term: Term) -> bool:
    """The first and last group reach as far as anybody is observed, so one of their ends may differ."""
    ends, known_ends = (re.split(r" to |, (?=[-\d.e]+\]$)", text) for text in (label, term.label))
    return label == term.label or (term.kind == "group" and (ends[0] == known_ends[0] or ends[-1] == known_ends[-1]))
