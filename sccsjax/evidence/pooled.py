"""The result of pooling, and the core that makes it from named profiles."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sccsjax.design.terms import Term
from sccsjax.errors import InputError, NotApplicableError, suggestion, warn
from sccsjax.evidence.entries import Question, entry_table, left_out, screened, usable, warn_of_left_out
from sccsjax.evidence.from_fits import MASKED_SLOPE
from sccsjax.evidence.intervals import NUMBERS, Row
from sccsjax.evidence.pooling import Pooling, pooled_row
from sccsjax.evidence.profiles import TOO_FEW_POINTS, NormalProfile, Profile, total
from sccsjax.inference.solved import TermKey
from sccsjax.output.blocks import Block, Grid, Heading, Lines, Shown
from sccsjax.output.number_text import interval_text, p_text
from sccsjax.output.table_text import term_cells
from sccsjax.settings import is_number, quoted

_METHODS = {
    "bayes": "Bayesian",
    "ml": "maximum likelihood",
    "reml": "restricted maximum likelihood",
    "dl": "DerSimonian and Laird",
}


def pool_profiles(questions: Sequence[Question], settings: Pooling) -> "Pooled":
    """A row for each question. The caller has refused sites that are given twice, or whose designs differ."""
    questions = [question._replace(entries=screened(question.entries)) for question in questions]
    if not any(usable(question.entries) for question in questions):
        reasons = left_out(questions[0].entries) if questions else ""
        raise InputError(
            f"there is nothing to pool{f': no site has information. Left out: {reasons}' * bool(reasons)}."
        )
    rows = []
    for question in questions:
        name, profiles = _name(question), usable(question.entries)
        warn_of_left_out(question.entries, f"the pool of {name}" if name else "the pool")
        nothing: Row = {**dict.fromkeys(NUMBERS, np.nan), "sites": 0, "status": "not estimable at any site"}
        row = pooled_row(profiles, settings) if profiles else nothing
        if "range" in str(row["status"]):
            warn(f"The pooled estimate{f' of {name}' * bool(name)} needs wider profiles: {row['status']}.")
        if TOO_FEW_POINTS in str(row["status"]) and not any(one.note == TOO_FEW_POINTS for one in profiles.values()):
            warn(f"Together the profiles have {TOO_FEW_POINTS}. Ask the sites for derivatives, or more points.")
        rows.append({"effect": question.effect, "label": question.label} | row)
    table = pd.DataFrame(rows)
    return Pooled(questions, settings, table[[*table.columns.drop("status"), "status"]])


class Pooled(Shown):
    """What `pool` returns. Print it for the pooled estimates with each site's own."""

    def __init__(self, _questions: Sequence[Question], _settings: Pooling, _table: pd.DataFrame) -> None:
        self._questions, self._settings, self._table = _questions, _settings, _table

    @property
    def effects(self) -> str:
        """`"fixed"` or `"random"`."""
        return self._settings.effects

    @property
    def level(self) -> float:
        """That of the intervals."""
        return self._settings.level

    def table(self) -> pd.DataFrame:
        """The pooled estimates.

        Returns:
            A row for each term, with `effect`, `label`, the log ratio `estimate`, `std_error`, `ratio`, `lower`,
            `upper`, `p_value` and `status` as in a fit's table. `sites` counts those with information, and `q` with
            `q_p_value` tests that they share one ratio. Random effects add the log ratios' standard deviation `tau`
            with `tau_lower` and `tau_upper`, and a new site's ratio from `prediction_lower` to `prediction_upper`.
        """
        return self._table.copy()

    def sites(self) -> pd.DataFrame:
        """Each site's own estimate and profile interval, as a forest plot shows them.

        Returns:
            A row for each term and `site`, with the columns of a fit's table from `effect` to `p_value`, `status`, and
            whether the site was `used`. If it was not, `status` says why.
        """
        tables = [
            entry_table(question.entries, "site", self.level).assign(effect=question.effect, label=question.label)
            for question in self._questions
        ]
        return pd.concat(tables, ignore_index=True)[["site", "effect", "label", *NUMBERS, "status", "used"]]

    def profile(self, term: TermKey | None = None) -> Profile:
        """The sum of the sites' profiles, which is the likelihood of a fixed effect.

        Args:
            term: Its row number or name, if the table has several.

        Returns:
            The `Profile`.

        Raises:
            InputError: There is no such term, or several to choose from.
            NotApplicableError: No site has information on it, or a site's count is masked.
        """
        question = question_of(self, term)[1]
        if question.is_masked:
            raise NotApplicableError(MASKED_SLOPE)
        if not (profiles := usable(question.entries)):
            raise NotApplicableError(f"{_name(question)} has no profile: no site has information on it.")
        return total(list(profiles.values()))

    def _blocks(self) -> list[Block]:
        table, sites, interval = self._table, self.sites(), f"{100 * self.level:g}% interval"
        how = "fixed effect" if self.effects == "fixed" else f"random effects ({_METHODS[self._settings.method]})"
        cells = term_cells(table, self.level)
        notes = {"note": cells.pop("note", [""] * len(table))}
        if self.effects == "random":
            cells["tau"] = [f"{tau:.3g}" * (not np.isnan(tau)) for tau in table.tau]
            cells["a new site"] = list(map(interval_text, table.prediction_lower, table.prediction_upper))
        cells["p of equal sites"] = list(map(p_text, table.q_p_value))
        left, count = ("site", "effect", "term", interval, "a new site", "note"), sites.site[sites.used].nunique()
        return [
            Heading(f"Pooled over {count} site{'s' * (count > 1)}: {how}"),
            Grid(cells | notes, left),
            Heading("Each site alone"),
            Grid({"site": list(sites.site)} | term_cells(sites, self.level), left),
            Lines([self._footnote()]),
        ]

    def _footnote(self) -> str:
        settings = self._settings
        if settings.effects == "fixed":
            profiles = [profile for question in self._questions for profile in usable(question.entries).values()]
            if all(isinstance(profile, NormalProfile) for profile in profiles):
                return "The sites are weighted by their inverse variances, and the intervals are Wald's."
            return "The intervals and p-values are from the profile likelihood."
        if settings.method != "bayes":
            return "The pooled intervals are Wald's, and take tau as known."
        return (
            "The pooled log ratio is the posterior mean, with the shortest interval, and tau is the posterior median. "
            f"Priors: normal with sd {settings.mean_prior:g} and half-normal with scale {settings.tau_prior:g}."
        )


def question_of(pooled: Pooled, term: TermKey | None) -> tuple[int, Question]:
    """With its row in the table."""
    questions = pooled._questions  # noqa: SLF001
    rows = range(len(questions))
    if is_number(term):
        found = [k for k in rows if term in (k, k - len(rows))]
    else:
        found = [k for k in rows if term is None or term in (_name(questions[k]), *questions[k][:2])]
    if len(found) != 1:
        fault = "the pool has several terms" if term is None else f"{quoted(term)} does not name one term of the pool"
        raise InputError(f"{fault}. Name the `term`. {suggestion(str(term or ''), map(_name, questions))}")
    return found[0], questions[found[0]]


def settings_of(pooled: Pooled) -> Pooling:
    return pooled._settings  # noqa: SLF001


def _name(question: Question) -> str:
    return Term(question.effect, question.label).name
