"""The knots that a user chooses, checked and placed on a spline's axis. Tick d runs from d to d + 1 there."""

import itertools
from collections.abc import Sequence

import numpy as np

from sccsjax.data.clock import Clock
from sccsjax.design.scales import Scale, days_into_year
from sccsjax.errors import InputError
from sccsjax.settings import is_number, number_text, quoted

_FEWEST_IN_A_YEAR = 4


def on_scale(knots: Sequence[object], scale: Scale) -> np.ndarray:
    """Of age or calendar time."""
    ticks = [scale.tick(knot, "knots") for knot in knots]
    observed = f"the time observed, {scale.exact_label(scale.first, scale.stop)}"
    return _inside(knots, ticks, range(scale.first, scale.stop), scale.name, observed)


def in_window(knots: Sequence[object], first: int, stop: int, clock: Clock) -> np.ndarray:
    """Of time since an exposure."""
    if not all(map(is_number, knots)):
        raise InputError(f"an exposure's knots are days since the exposure, so they cannot be {quoted(knots)}.")
    ticks = [clock.tick(knot, "an exposure's knots") for knot in knots if is_number(knot)]
    window = Scale("exposure", clock, dates=False, first=first, stop=stop).label(first, stop)
    return _inside(knots, ticks, range(first, stop), "an exposure's", f"its window, {window}")


def in_year(knots: Sequence[object]) -> np.ndarray:
    """Of a season, as sorted shares of the year."""
    days = [days_into_year(knot) for knot in knots]
    if repeated := [knot for knot, day in zip(knots, days, strict=True) if days.count(day) > 1]:
        raise InputError(f"season knots must be different days, but {repeated[0]} is repeated.")
    if len(days) < _FEWEST_IN_A_YEAR:
        raise InputError(f"a season spline needs at least {_FEWEST_IN_A_YEAR} knots, since the year has no ends.")
    return (np.sort(days) + 0.5) / 365


def _inside(knots: Sequence[object], ticks: Sequence[int], span: range, name: str, where: str) -> np.ndarray:
    shown = [number_text(knot) if is_number(knot) else str(knot) for knot in knots]
    for k, (earlier, later) in enumerate(itertools.pairwise(ticks)):
        if later == earlier:
            raise InputError(f"{name} knots must be different times, but {shown[k + 1]} repeats {shown[k]}.")
        if later < earlier:
            raise InputError(f"{name} knots must increase, but {shown[k + 1]} follows {shown[k]}.")
    if outside := [knot for knot, tick in zip(shown, ticks, strict=True) if tick not in span[1:-1]]:
        raise InputError(
            f"{name} knots must lie strictly within {where}, unlike {', '.join(outside)}. The two ends are knots "
            "already, so give only those between them."
        )
    return np.array(ticks) + 0.5
