"""The systematic error that negative controls show, and the results that it calibrates."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sccsjax.errors import InputError, warn
from sccsjax.evidence.calibration import ErrorModel, calibrated_row, expected_absolute
from sccsjax.evidence.entries import Entries, entry_table, left_out, screened, usable, warn_of_left_out
from sccsjax.evidence.error_fits import null_posterior, with_positive
from sccsjax.evidence.inputs import Given, Source, Where, entries_of, entry_of, sources_of, term_of
from sccsjax.evidence.intervals import NUMBERS, Row, out_of_range, some
from sccsjax.evidence.mixing import Sample, most_likely
from sccsjax.evidence.posterior import Posterior, weighted_median
from sccsjax.evidence.profiles import NormalProfile
from sccsjax.inference.solved import TermKey
from sccsjax.output.blocks import Block, Heading, Lines, Shown
from sccsjax.output.number_text import ratio_text
from sccsjax.settings import is_number, one_of, probability, quoted

FEWEST_CONTROLS = 5
_FEW = 25
_LARGEST_ESTIMATE = np.log(100)
"""Beyond this, an estimate with a standard error is most likely a solver's stand-in for infinity."""


def fit_null(
    controls: Given,
    term: TermKey | None = None,
    *,
    method: Literal["ml", "bayes"] = "ml",
    positive: Mapping[float, Given] | None = None,
    where: Where = None,
) -> "Null":
    """Fits the distribution of systematic error to negative controls, whose true ratio is 1.

    Fits are read by their profile likelihoods, so a control with no event in the window counts too.

    Args:
        controls: A list, or a dict by name, of fits, `Profile`s, results of `pool`, or frames with `point`, `value`
            and perhaps `derivative`. Or one frame: a long one with a column that names the controls, one with
            `estimate` and `std_error`, or any kind that OHDSI writes. A frame may be the path of a CSV file.
        term: The fits' term, by row number or name. By default the one term after exposure, if there is just one.
        method: `"ml"` for maximum likelihood, or `"bayes"` for the posterior medians under OHDSI's priors.
        positive: Positive controls by their true ratio, as in `{1.5: fits, 4: frame}`. The error's mean and standard
            deviation are then linear in the true log ratio.
        where: Chooses the rows of frames, as in `{"analysis_id": 1}`.

    Returns:
        The `Null`, with its `mean` and `sd`. A control with no information is left out, with a warning.

    Raises:
        InputError: Fewer than 5 controls are usable, one is given twice, or they set no limit to the error, as when
            none has an event in the window.
        NotApplicableError: The term is held, penalised or a spline's coefficient.
    """
    one_of(method, ("ml", "bayes"), "method")
    sources = sources_of(controls, "control", term, where)
    entries = _controls(entries_of(sources, term, "control"), "negative")
    labels = {term_of(source, term)[1] for source in sources if source.name in usable(entries)} - {""}
    if len(labels) > 1:
        warn(f"The controls' terms differ: {some(sorted(labels))}. Each term needs a null of its own.")
    profiles, posterior, truths = list(usable(entries).values()), None, dict.fromkeys(entries, 1.0)
    if positive is not None:
        if method == "bayes":
            raise InputError('positive controls are fitted by maximum likelihood. Leave out method="bayes".')
        others, ratios = _positive(positive, term, where)
        used = usable(others)
        model = with_positive(profiles, list(used.values()), [np.log(ratios[name]) for name in used])
        entries, truths = {**entries, **others}, truths | ratios
    elif method == "bayes":
        posterior = null_posterior(Sample.of(profiles))
        model = ErrorModel(float(posterior.of_mean().quantile(0.5)), float(posterior.of_sd.quantile(0.5)))
    else:
        model = ErrorModel(*most_likely(Sample.of(profiles), "negative controls")[:2])
    sides = np.array([-1, 1])
    if beyond := out_of_range(usable(entries), model.mean + model.sd * sides, model.mean + 2 * model.sd * sides):
        warn(f"The null needs wider profiles: it is {beyond}.")
    return Null(model, posterior, entries, truths, labels)


def _controls(entries: Entries, kind: str) -> Entries:
    entries = screened(entries)
    for name, entry in entries.items():
        if isinstance(entry, NormalProfile) and abs(entry.normal.estimate) > _LARGEST_ESTIMATE:
            entries[name] = "its estimate is beyond a ratio of 100 or 1/100"
    if (count := len(usable(entries))) < FEWEST_CONTROLS:
        reasons = f" Left out: {left_out(entries)}." * (count < len(entries))
        raise InputError(
            f"too few {kind} controls: {count} can be used, and calibration needs at least {FEWEST_CONTROLS}.{reasons}"
        )
    warn_of_left_out(entries, f"the {kind} controls")
    return entries


def _positive(given: Mapping[float, Given], term: TermKey | None, where: Where) -> tuple[Entries, dict[str, float]]:
    """With the true ratio of each."""
    if not isinstance(given, Mapping) or not all(is_number(ratio) and 0 < ratio != 1 for ratio in given):
        raise InputError(f"positive must be a dict of controls by true ratios other than 1, not {quoted(given)}.")
    found = [
        (source._replace(name=f"{source.name} at {ratio:g}"), float(ratio))
        for ratio, controls in given.items()
        for source in sources_of(controls, "control", term, where)
    ]
    entries = entries_of([source for source, _ in found], term, "control")
    return _controls(entries, "positive"), {source.name: ratio for source, ratio in found}


class Null(Shown):
    """What `fit_null` returns: the normal distribution of the error in a log ratio whose true value is 0."""

    def __init__(
        self,
        _model: ErrorModel,
        _posterior: Posterior | None,
        _entries: Entries,
        _truths: Mapping[str, float],
        _labels: set[str],
    ) -> None:
        self._model, self._posterior, self._entries, self._truths = _model, _posterior, _entries, _truths
        self._labels = _labels

    @property
    def mean(self) -> float:
        """On the log scale."""
        return float(self._model.mean)

    @property
    def sd(self) -> float:
        """On the log scale. It is 0 if the controls differ by no more than chance."""
        return float(self._model.sd)

    @property
    def mean_slope(self) -> float:
        """How a measured log ratio rises with the true one. It is 1 without positive controls."""
        return self._model.mean_slope

    @property
    def sd_slope(self) -> float:
        """How `sd` grows with the size of the true log ratio. It is 0 without positive controls."""
        return self._model.sd_slope

    @property
    def expected_error(self) -> float:
        """The expected absolute systematic error (EASE), on the log scale. OHDSI asks that it be below 0.25."""
        if self._posterior is None:
            return float(expected_absolute(self.mean, self.sd))
        means, sds, weights = self._posterior.thinned(1)
        return weighted_median(expected_absolute(means, sds), weights)

    def controls(self, level: float = 0.95) -> pd.DataFrame:
        """Each control's own estimate and profile interval, before calibration.

        Args:
            level: The confidence level.

        Returns:
            A row for each `control`, with the columns of a fit's table from `estimate` to `p_value`, `status`, whether
            it was `used`, and its `true_ratio`. If it was not used, `status` says why.
        """
        return entry_table(self._entries, "control", level).assign(true_ratio=list(self._truths.values()))

    def calibrate(
        self,
        target: Given | ArrayLike,
        term: TermKey | None = None,
        *,
        std_error: ArrayLike | None = None,
        level: float = 0.95,
        where: Where = None,
    ) -> pd.DataFrame:
        """Estimates, intervals and p-values that allow for the systematic error.

        Args:
            target: A fit, a `Profile` or a result of `pool`, or several in any form that `fit_null` takes. Or log
                ratios, with their `std_error`.
            term: As in `fit_null`.
            std_error: Of each log ratio, if the target is numbers.
            level: The confidence level.
            where: As in `fit_null`.

        Returns:
            A row for each target, with its `name`, and `effect`, `label`, `estimate`, `std_error`, `ratio`, `lower`,
            `upper`, the two-sided `p_value` and `status` as in a fit's table. `p_upper` is the one-sided p-value
            against a raised risk and `p_lower` against a lowered one. `llr` is the log-likelihood ratio of `p_upper`.

        Raises:
            InputError: The target cannot be read, or has several terms to choose from.
            NotApplicableError: The term is held, penalised or a spline's coefficient.
        """
        probability(level, "level")
        given = target if std_error is None else _estimates(target, std_error)
        rows = [self._row(source, term, level) for source in sources_of(given, "target", term, where)]
        return pd.DataFrame(rows)

    def _row(self, source: Source, term: TermKey | None, level: float) -> Row:
        entry, (effect, label) = screened({"": entry_of(source, term, "target")})[""], term_of(source, term)
        if label and self._labels and label not in self._labels:
            warn(f"The null is that of {some(sorted(self._labels))}, but calibrates {label}. Fit it for that term.")
        names: Row = {"name": source.name, "effect": effect, "label": label}
        if isinstance(entry, str):
            return names | dict.fromkeys((*NUMBERS, "p_upper", "p_lower", "llr"), np.nan) | {"status": entry}
        row = calibrated_row(entry, self._model, self._posterior, level)
        if "range" in str(row["status"]):
            warn(f"The calibration of {source.name} needs a wider profile: {row['status']}.")
        return names | row

    def _blocks(self) -> list[Block]:
        ratios = [self._truths[name] for name in usable(self._entries)]
        negative, how = ratios.count(1), "maximum likelihood" if self._posterior is None else "posterior medians"
        positive = f" and {len(ratios) - negative} positive" * (negative < len(ratios))
        lines = [
            f"Mean {self.mean:.3g} (a ratio of {ratio_text(np.exp(self.mean))}) and standard deviation {self.sd:.3g}, "
            "on the log scale.",
            f"For each unit of the true log ratio they rise by {self.mean_slope:.3g} and {self.sd_slope:.3g}."
            * bool(positive),
            f"Expected absolute systematic error: {self.expected_error:.3g}.",
            "Calibration takes these as known. With so few controls its intervals are too narrow." * (negative < _FEW),
            f"Left out: {left_out(self._entries)}." * (len(ratios) < len(self._entries)),
        ]
        title = f"Systematic error from {negative} negative{positive} controls ({how})"
        return [Heading(title), Lines(list(filter(None, lines)))]


def _estimates(estimate: object, std_error: ArrayLike) -> pd.DataFrame:
    try:
        columns = np.broadcast_arrays(*(np.atleast_1d(np.asarray(each, float)) for each in (estimate, std_error)))
        return pd.DataFrame({"estimate": columns[0], "std_error": columns[1]})
    except (TypeError, ValueError):
        raise InputError("std_error goes with log ratios: give one number of each, or two lists as long.") from None
