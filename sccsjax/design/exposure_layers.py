"""From an exposure to its layer: the terms, their values in each window, and their penalties."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from sccsjax import limits
from sccsjax.data.clock import Clock
from sccsjax.data.cohort import Cohort
from sccsjax.data.periods import Spans
from sccsjax.data.stored_cohort import AnyCohort
from sccsjax.design.exposure import Exposure
from sccsjax.design.layers import Layer
from sccsjax.design.penalties import Shrinkage
from sccsjax.design.schedule import Schedule, bounds
from sccsjax.design.splines import Spline
from sccsjax.design.terms import Curve, Term
from sccsjax.design.window_settings import Edge, Window
from sccsjax.design.windows import SpanRule
from sccsjax.errors import InputError, from_data, suggestion
from sccsjax.settings import listed

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_LARGEST_DENSE = 1 << 18
"""Levels times terms."""
_MOST_STEPS = 120
"""In a smooth window, by default. Each step is a segment of every exposed case."""


@dataclass(frozen=True)
class _DoseTerms:
    """The terms of one dose at one `by` level, and the windows that they are built on."""

    windows: Sequence[Window]
    labels: Sequence[str]
    sources: Sequence[Window]
    """For each term, its window as the user gave it."""
    basis: Float[np.ndarray, "windows terms"]
    smooth: range = range(0)
    """Which terms are a spline's."""
    steps: range = range(0)
    """Which windows are its steps."""
    roughness: Float[np.ndarray, "smooth smooth"] | None = None


def exposure_layers(
    exposures: Sequence[Exposure], cohort: AnyCohort, levels: Sequence[Sequence[str]], rule: SpanRule
) -> list[Layer]:
    """`levels` has the names of each exposure's levels, or its quantities."""
    return [
        _layer(exposure, level_names, place, cohort, rule)
        for place, (exposure, level_names) in enumerate(zip(exposures, levels, strict=True))
    ]


def _layer(exposure: Exposure, level_names: Sequence[str], place: int, cohort: AnyCohort, rule: SpanRule) -> Layer:
    exposure.check_windows(cohort.clock)
    most_eras, last_dose = _most_eras_and_last_dose(cohort, place)
    chosen = [dose for window in exposure.term_windows for dose in window.doses if dose != "last"]
    doses = max(len(listed(exposure.start)), last_dose + 1, *chosen) if exposure.by_dose else 1
    levels = [""] if exposure.value or not level_names else level_names
    one_dose = _dose_terms(exposure, cohort.clock)
    copies = len(levels) * doses
    most_terms = limits.PARAMETERS if exposure.penalty is None or exposure.spline else limits.PENALISED
    advice = "Check `by` and `by_dose`." + " A lasso or a ridge allows more." * (exposure.penalty is None)
    limits.check(copies * len(one_dose.labels), most_terms, f"terms for exposure {exposure.name!r}", advice)
    windows = most_eras * len(one_dose.basis)
    limits.check(windows, limits.ALL_SEGMENTS, f"windows of {exposure.name!r} in all cases", "Use fewer windows.")

    quantities = _quantities(exposure, level_names) if exposure.value else np.ones(1)
    basis = _repeated(one_dose.basis, copies, quantities)
    terms, columns = _terms(exposure, levels, doses, one_dose)
    if len(terms) < basis.shape[1]:
        basis = basis[:, columns]
    if exposure.value:
        terms = [replace(term, kind="covariate", scale=float(np.abs(quantities).max()) or 1) for term in terms]
    schedule = Schedule(one_dose.windows, exposure.rule, doses, bool(exposure.value), one_dose.steps)
    layer = Layer(terms, basis, partial(_spans, rule, schedule, place), repeats=bool(schedule.adding.any()))

    if exposure.spline is None or one_dose.roughness is None:
        return replace(layer, penalties=_shrinkage(exposure, levels, len(terms)))
    smooth = np.flatnonzero([term.kind == "basis" for term in terms])
    roughness = np.kron(np.eye(len(smooth) // len(one_dose.smooth)), one_dose.roughness)
    penalties = [penalty._replace(terms=smooth) for penalty in exposure.spline.shrinkage(exposure.name, roughness)]
    return replace(layer, penalties=penalties, curve=_curve(one_dose, terms, smooth))


def _repeated(block: np.ndarray, copies: int, quantities: np.ndarray) -> "np.ndarray | csr_array":
    """Copies of the block along a diagonal, and below each other a multiple of that for each quantity."""
    if block.size * copies**2 <= _LARGEST_DENSE:
        return np.kron(quantities[:, None], np.kron(np.eye(copies), block))
    from scipy import sparse

    diagonal = sparse.kron(sparse.eye_array(copies), sparse.csr_array(block), format="csr")
    return sparse.csr_array(sparse.kron(sparse.csr_array(quantities[:, None]), diagonal, format="csr"))


def _most_eras_and_last_dose(cohort: AnyCohort, place: int) -> tuple[int, int]:
    """In any one part of the cohort. Doses count from 0."""

    def of_part(part: Cohort) -> tuple[int, int]:
        dose = part.eras[place].dose
        return len(dose), int(dose.max(initial=0))

    eras, last_doses = zip(*cohort.per_part(of_part), strict=True)
    return max(eras), max(last_doses)


def _spans(rule: SpanRule, schedule: Schedule, place: int, cohort: Cohort) -> Spans:
    return rule(schedule, cohort.eras[place], cohort.clock)


def _dose_terms(exposure: Exposure, clock: Clock) -> _DoseTerms:
    """A smooth window becomes a run of short ones, whose rows of the basis are the spline's."""
    windows, sources = exposure.term_windows, exposure.term_windows
    labels = [window.label(clock) for window in windows]
    spline, smooth_window = exposure.spline, exposure.smooth_window
    if spline is None or smooth_window is None:
        return _DoseTerms(windows, labels, sources, np.eye(len(labels)))
    from scipy.linalg import block_diag

    risk = windows.index(smooth_window)
    first, stop = bounds(windows[risk], clock)
    edges = np.r_[np.arange(first, stop, _step(spline, stop - first, clock, exposure.name)), stop]
    if len(edges) <= spline.size and spline.penalty is None:
        raise InputError(f"the spline of exposure {exposure.name!r} has more degrees of freedom than steps. Use fewer.")
    middles = (edges[:-1] + edges[1:]) / 2
    curve, roughness = spline.since_exposure(middles, first, stop, clock)
    basis = block_diag(np.eye(risk), curve, np.eye(len(labels) - risk - 1))
    firsts, lasts = (edges[:-1] - clock.opening) / clock.ticks, (edges[1:] - 1) / clock.ticks
    windows[risk : risk + 1] = [
        replace(smooth_window, first=Edge(False, opens), last=Edge(False, closes))
        for opens, closes in zip(firsts, lasts, strict=True)
    ]
    sources[risk : risk + 1] = [smooth_window] * spline.size
    labels[risk : risk + 1] = [f"{labels[risk]}, spline {k}" for k in range(1, spline.size + 1)]
    smooth, steps = range(risk, risk + spline.size), range(risk, risk + len(curve))
    return _DoseTerms(windows, labels, sources, basis, smooth, steps, roughness)


def _step(spline: Spline, length: int, clock: Clock, name: str) -> int:
    """The ticks for which the spline is constant, in a window of `length` ticks."""
    step = max(clock.tick(spline.step, "step"), 1) if spline.step else math.ceil(length / _MOST_STEPS)
    limits.check(length / step, limits.PARAMETERS, f"steps in the spline of {name!r}", "Lengthen them.")
    return step


def _terms(exposure: Exposure, levels: Sequence[str], doses: int, one_dose: _DoseTerms) -> tuple[list[Term], list[int]]:
    """By `by` level, then dose, then window, then washout. Also their places if every dose had every window."""
    column = listed(exposure.by)[0] if len(set(listed(exposure.by))) == 1 else ""
    unit = f", per unit of {listed(exposure.value)[0]}" if exposure.value else ""
    some_are_chosen = not exposure.by_dose and any(window.doses for window in one_dose.sources if not window.ends_early)
    terms, places = [], []
    every = itertools.product(levels, range(1, doses + 1), enumerate(one_dose.labels))
    for place, (level, number, (k, label)) in enumerate(every):
        window = one_dose.sources[k]
        if (chosen := _chosen_dose(window, number if exposure.by_dose else None)) is None:
            continue
        dose, dose_words = chosen
        group = f"{column} {level}".lstrip() if level else ""
        follows = _joined(group, dose_words or "every dose" * some_are_chosen)
        terms.append(
            Term(
                exposure.name,
                _joined(group, dose_words, label) + unit,
                "basis" if k in one_dose.smooth else "window",
                dose,
                across_doses=_joined(group, label),
                follows=None if window.ends_early else follows,
            )
        )
        places.append(place)
    return terms, places


def _chosen_dose(window: Window, number: int | None) -> tuple[int | None, str] | None:
    """The one dose that a term is for, if any, and its doses in words. None if dose `number` lacks the window."""
    if number is None:
        only = window.doses[0] if len(window.doses) == 1 else "last"
        return None if only == "last" else only, window.doses_label
    if not window.doses or number in window.doses:
        return number, f"dose {number}"
    return (number, f"dose {number} as last") if "last" in window.doses else None


def _joined(*words: str) -> str:
    return ", ".join(filter(None, words))


def _curve(one_dose: _DoseTerms, terms: Sequence[Term], smooth: np.ndarray) -> Curve:
    """`smooth` has the places of the splines' terms."""
    names = [terms[j].follows for j in smooth[:: len(one_dose.smooth)]]
    axes = {"day": np.tile([one_dose.windows[k].first.days for k in one_dose.steps], len(names))}
    if len(names) > 1:
        axes["label"] = np.repeat(np.array(names), len(one_dose.steps))
    basis = np.zeros((len(axes["day"]), len(terms)))
    basis[:, smooth] = np.kron(np.eye(len(names)), one_dose.basis[np.ix_(one_dose.steps, one_dose.smooth)])
    return Curve(axes, basis)


def _quantities(exposure: Exposure, level_names: Sequence[str]) -> Float[np.ndarray, " levels"]:
    for name in level_names:
        try:
            if math.isfinite(float(name)):
                continue
        except ValueError:
            pass
        cell = from_data(repr(name))
        raise InputError(f"column {exposure.value!r} has {cell}, which is not a number. Use `by` for categories.")
    return np.array(level_names or ["0"], float)


def _shrinkage(exposure: Exposure, levels: Sequence[str], term_count: int) -> list[Shrinkage]:
    penalty = exposure.penalty
    if penalty is None:
        return []
    for level in penalty.exempt:
        if level not in levels:
            raise InputError(
                f"exposure {exposure.name!r} has no level {level!r} to exempt. {suggestion(str(level), levels)}"
            )
    is_penalised = [level not in penalty.exempt for level in levels]
    terms = np.flatnonzero(np.repeat(is_penalised, term_count // len(levels)))
    return [Shrinkage(exposure.name, penalty.kind, terms, penalty.strength, folds=penalty.folds)] if len(terms) else []
