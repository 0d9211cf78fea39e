"""Layers: whatever cuts a time line into segments, such as an exposure's windows or the seasons."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sccsjax import limits
from sccsjax.data.clock import Clock
from sccsjax.data.cohort import Cohort
from sccsjax.data.periods import Spans, intersect
from sccsjax.data.stored_cohort import AnyCohort
from sccsjax.design.exposure import Exposure, Window, window_label
from sccsjax.design.penalties import Penalty, Shrinkage
from sccsjax.design.splines import Spline
from sccsjax.design.terms import Curve, Term
from sccsjax.design.windows import Rule, Schedule, bounds
from sccsjax.errors import InputError, suggestion
from sccsjax.settings import listed

_MOST_STEPS = 120
"""In a smooth window, by default. Each step is a segment of every exposed case."""


@dataclass(frozen=True)
class Layer:
    terms: Sequence[Term]
    basis: np.ndarray
    """For each level, the value of each term."""
    spans: Callable[[Cohort], Spans]
    """Where each level applies."""
    penalties: Sequence[Shrinkage] = ()
    curve: Curve | None = None
    repeats: bool = False
    """Whether spans of one level may overlap, so that its row of the basis counts several times."""

    def centred(self, cohort: AnyCohort) -> "Layer":
        """A lone quantity less its middle, if each case has one on all of its days or on none. Else unchanged."""
        if [term.kind for term in self.terms] != ["covariate"] or self.repeats:
            return self

        def covers_whole_cases(part: Cohort) -> bool:
            covered = intersect(self.spans(part).periods, part.spells)[1]
            time, whole = (np.bincount(case, stop - start, len(part)) for case, start, stop in (covered, part.spells))
            return bool(((time == 0) | (time == whole)).all())

        if not all(cohort.per_part(covers_whole_cases)):
            return self
        basis = self.basis - np.median(self.basis)
        return replace(self, basis=basis, terms=[replace(self.terms[0], scale=float(np.abs(basis).max()) or 1)])


@dataclass(frozen=True)
class _Shape:
    """The terms of one dose at one `by` level, and the windows that they are built on."""

    windows: Sequence[Window]
    labels: Sequence[str]
    basis: np.ndarray
    smooth: range = range(0)
    """Which terms are a spline's."""
    steps: range = range(0)
    """Which windows are its steps."""
    roughness: np.ndarray | None = None


def exposure_layers(
    exposures: Sequence[Exposure], cohort: AnyCohort, levels: Sequence[Sequence[str]], rule: Rule
) -> list[Layer]:
    pairs = enumerate(zip(exposures, levels, strict=True))
    return [_layer(exposure, names, place, cohort, rule) for place, (exposure, names) in pairs]


def check_exposures(exposures: Sequence[Exposure]) -> None:
    for exposure in exposures:
        if not isinstance(exposure, Exposure):
            raise InputError(f"expected an Exposure, not {exposure!r}. Pass time effects as age=, season=, calendar=.")
    for name, count in Counter(exposure.name for exposure in exposures).items():
        if count > 1:
            raise InputError(f"{count} exposures are called {name!r}. Give each its own name.")


def _layer(exposure: Exposure, names: Sequence[str], place: int, cohort: AnyCohort, rule: Rule) -> Layer:
    exposure.check_windows(cohort.clock)
    eras, last_dose = np.max(
        cohort.per_part(lambda part: (len(own := part.eras[place].dose), own.max(initial=0))), 0
    ).tolist()
    doses = max(len(listed(exposure.start)), last_dose + 1) if exposure.by_dose else 1
    shape, levels = _shape(exposure, cohort.clock), [""] if exposure.value or not names else names
    count = len(levels) * doses * len(shape.labels)
    limits.check(count, limits.PARAMETERS, f"terms for exposure {exposure.name!r}", "Check `by` and `by_dose`.")
    windows = eras * len(shape.basis)
    limits.check(windows, limits.ALL_SEGMENTS, f"windows of {exposure.name!r} in all cases", "Use fewer windows.")
    basis = np.kron(np.eye(len(levels) * doses), shape.basis)
    terms, prefixes = _terms(exposure, levels, doses, shape)
    if exposure.value:
        values = _values(exposure, names)
        basis = np.kron(values[:, None], basis)
        terms = [replace(term, kind="covariate", scale=float(np.abs(values).max()) or 1) for term in terms]
    schedule = Schedule(shape.windows, exposure.washout, exposure.overlap, doses, bool(exposure.value), shape.steps)
    layer = Layer(terms, basis, partial(_spans, rule, schedule, place), repeats=bool(schedule.adding.any()))
    if isinstance(exposure.spline, Spline) and shape.roughness is not None:
        smooth = np.flatnonzero([j % len(shape.labels) in shape.smooth for j in range(count)])
        rough = np.kron(np.eye(len(prefixes)), shape.roughness)
        penalties = [own._replace(terms=smooth) for own in exposure.spline.shrinkage(exposure.name, rough)]
        return replace(layer, penalties=penalties, curve=_curve(shape, prefixes))
    return replace(layer, penalties=_shrinkage(exposure, levels, count))


def _spans(rule: Rule, schedule: Schedule, place: int, cohort: Cohort) -> Spans:
    return rule(schedule, cohort.eras[place], cohort.clock)


def _shape(exposure: Exposure, clock: Clock) -> _Shape:
    """A smooth window becomes a run of short ones, whose rows of the basis are the spline's."""
    windows = list(exposure.windows)
    labels = [window_label(window, clock) for window in windows]
    labels += [f"washout {window_label(window, clock)}" for window in exposure.washout]
    if not isinstance(spline := exposure.spline, Spline):
        return _Shape(windows, labels, np.eye(len(labels)))
    from scipy.linalg import block_diag

    (at,) = (k for k, (first, _) in enumerate(windows) if first >= 0)
    first, stop = bounds(windows[at], clock)
    step = max(clock.tick(spline.step, "step"), 1) if spline.step else math.ceil((stop - first) / _MOST_STEPS)
    limits.check(
        (stop - first) / step, limits.PARAMETERS, f"steps in the spline of {exposure.name!r}", "Lengthen them."
    )
    edges = np.r_[np.arange(first, stop, step), stop]
    if len(edges) <= spline.size and spline.penalty is None:
        raise InputError(f"the spline of exposure {exposure.name!r} has more degrees of freedom than steps. Use fewer.")
    curve, rough = spline.since_exposure((edges[:-1] + edges[1:]) / 2, first, stop)
    basis = block_diag(np.eye(at), curve, np.eye(len(labels) - at - 1))
    windows[at : at + 1] = [
        ((a - clock.opening) / clock.ticks, (b - 1) / clock.ticks) for a, b in itertools.pairwise(edges)
    ]
    labels[at : at + 1] = [f"{labels[at]}, spline {k}" for k in range(1, spline.size + 1)]
    return _Shape(windows, labels, basis, range(at, at + spline.size), range(at, at + len(curve)), rough)


def _terms(exposure: Exposure, levels: Sequence[str], doses: int, shape: _Shape) -> tuple[list[Term], list[str]]:
    """By `by` level, then dose, then window, then washout. Also the words for each level and dose."""
    column = listed(exposure.by)[0] if len(set(listed(exposure.by))) == 1 else ""
    unit = f", per unit of {listed(exposure.value)[0]}" if exposure.value else ""
    terms, prefixes = [], []
    for level, dose in itertools.product(levels, range(1, doses + 1)):
        group = f"{column} {level}, ".lstrip() if level else ""
        prefixes.append(group + f"dose {dose}, " * exposure.by_dose)
        for k, label in enumerate(shape.labels):
            kind, number = "basis" if k in shape.smooth else "window", dose if exposure.by_dose else None
            terms.append(Term(exposure.name, prefixes[-1] + label + unit, kind, number, group + label))
    return terms, prefixes


def _curve(shape: _Shape, prefixes: list[str]) -> Curve:
    axes = {"day": np.tile([shape.windows[k][0] for k in shape.steps], len(prefixes))}
    if len(prefixes) > 1:
        axes["label"] = np.repeat([prefix.removesuffix(", ") for prefix in prefixes], len(shape.steps))
    return Curve(axes, np.kron(np.eye(len(prefixes)), shape.basis[shape.steps]))


def _values(exposure: Exposure, names: Sequence[str]) -> np.ndarray:
    for name in names:
        try:
            if math.isfinite(float(name)):
                continue
        except ValueError:
            pass
        raise InputError(f"column {exposure.value!r} has {name!r}, which is not a number. Use `by` for categories.")
    return np.array(names or ["0"], float)


def _shrinkage(exposure: Exposure, levels: Sequence[str], count: int) -> list[Shrinkage]:
    if not isinstance(penalty := exposure.penalty, Penalty):
        return []
    for level in penalty.exempt:
        if level not in levels:
            raise InputError(
                f"exposure {exposure.name!r} has no level {level!r} to exempt. {suggestion(str(level), levels)}"
            )
    terms = np.flatnonzero(np.repeat([level not in penalty.exempt for level in levels], count // len(levels)))
    return [Shrinkage(exposure.name, penalty.kind, terms, penalty.strength, folds=penalty.folds)] if len(terms) else []
