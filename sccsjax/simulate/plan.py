"""What `Cases` works out before it draws: the true ratios, and the rate in each stretch of each person's time."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from sccsjax.data.cohort import Cohort
from sccsjax.data.periods import Periods, changes
from sccsjax.design.design import Design
from sccsjax.design.exposure import Exposure
from sccsjax.design.terms import Term
from sccsjax.errors import InputError
from sccsjax.packing.layout import Layout
from sccsjax.packing.timeline import Cut
from sccsjax.settings import listed, one_of, positive, quoted
from sccsjax.simulate.process import Rates, Sizes

Ratios = Mapping[str, float | Sequence[float]]
"""For each effect, a ratio for each of its terms, or one for all."""


class Plan(NamedTuple):
    cohort: Cohort
    levels: list[list[str]]
    """Those of each exposure's `by` column."""
    design: Design
    truth: dict[str, list[float]]
    segments: Periods
    rates: Rates[np.ndarray]
    sizes: Sizes


def refuse_equal_prescriptions(exposures: Sequence[Exposure], cohort: Cohort) -> None:
    """In the simulated table they would stand beside different events, and be read as one."""
    for exposure, eras in zip(exposures, cohort.eras, strict=True):
        described = [column for column in (eras.case, eras.start, eras.last, eras.level) if column is not None]
        if not changes(*described).all():
            raise InputError(
                f"exposure {exposure.name!r} has equal eras with equal quantities. To simulate, merge them into one "
                "row with the sum of the quantities."
            )


def constant_segments(
    design: Design, cohort: Cohort, truth: Mapping[str, Sequence[float]]
) -> tuple[Periods, Float[np.ndarray, " segments"]]:
    """The stretches of observation in which no term changes, and the relative incidence in each."""
    log_ratios = np.log([ratio for ratios in truth.values() for ratio in ratios])
    cut = Cut(Layout.flat(design, cohort), cohort)
    segment, periods = cut.observed()
    ratio_of_pattern = np.exp(cut.matrices.dense_pattern @ log_ratios)
    return periods, ratio_of_pattern[cut.segments.pattern[segment]]


def true_ratios(terms: Sequence[Term], ratios: object) -> dict[str, list[float]]:
    """The user's `ratios`, checked, with one for every term."""
    if not isinstance(ratios, Mapping):
        raise InputError(f'ratios must name each effect, such as {{"vaccine": [3, 1.5]}}, not {quoted(ratios)}.')
    labels_of: dict[str, list[str]] = {}
    for term in terms:
        labels_of.setdefault(term.effect, []).append(term.label)
    for effect in ratios:
        one_of(effect, labels_of, "an effect in ratios")
    truth = {}
    for effect, labels in labels_of.items():
        values = [positive(ratio, f"a ratio of {effect!r}") for ratio in listed(ratios.get(effect, 1))]
        if len(values) not in (1, len(labels)):
            shown = "; ".join(labels[:8]) + ("; ..." if len(labels) > 8 else "")
            raise InputError(f"{effect!r} has {len(values)} ratios, but needs one, or one for each of: {shown}.")
        truth[effect] = values * (len(labels) // len(values))
    return truth
