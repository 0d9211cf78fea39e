"""Alpha spending: an exact test for looks that are not known beforehand, where each event has its own chance."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.typing import ArrayLike

from sccsjax import limits
from sccsjax.api.study_monitor import Plan
from sccsjax.errors import InputError, warn
from sccsjax.monitor.monitoring import Monitoring, monitoring_of
from sccsjax.monitor.paths import ROUNDING, Paths
from sccsjax.output.monitoring_views import Counts, LookRow
from sccsjax.settings import finite_numbers, whole_number


class NewEvents(NamedTuple):
    """What one look adds."""

    chances: Float[np.ndarray, " events"]
    """Of the risk window under the null, each strictly between 0 and 1."""
    in_risk: int


def spend_alpha(
    risk: ArrayLike,
    control: ArrayLike,
    chance: ArrayLike,
    *,
    max_events: int,
    look: ArrayLike | None = None,
    alpha: float = 0.05,
    min_events: int = 1,
    rho: float = 0.5,
) -> Monitoring:
    """The test of `take_look`, on plain numbers and with no record.

    Each row is some events that share a look and a chance. By n events the looks may have spent
    alpha (n / max_events) ** rho. A look's critical count is the least whose exact upper tail is below what is left.

    Args:
        risk: For each row, its events in the risk window. They are new events, not running totals.
        control: Its events in the control window.
        chance: The chance under the null that one of its events is in the risk window: risk days over risk and control
            days. One number is for all rows. Events with a chance of 0 or 1 say nothing, and are not counted.
        max_events: The events, in both windows, after which the test ends. The look that passes it is counted whole.
        look: The number of each row's look, in order. By default each row is a look.
        alpha: The largest chance of a false signal, over all looks. It is one-sided.
        min_events: The fewest events in the risk window that may signal.
        rho: Below 1, more of alpha goes to the early looks.

    Returns:
        The `Monitoring`. Looks after a signal, or after `max_events`, are left out with a warning.

    Raises:
        InputError: A number is out of its range, the lengths differ, or an event is where its chance rules out.
    """
    plan = Plan(max_events, alpha, min_events, rho)
    rows = _checked_rows(risk, control, chance, look)
    events = rows.risk + rows.control
    counted = events * rows.chance.between(0, 1, "neither")
    rows = rows.assign(counted=counted, risk=rows.risk * (counted > 0))
    looks = [
        NewEvents(np.repeat(part.chance.to_numpy(), part.counted.to_numpy()), int(part.risk.sum()))
        for _, part in rows.groupby("look")
    ]
    tested = list(tested_looks(plan, looks))
    if len(tested) < len(looks):
        warn(f"The test ended at look {len(tested)}, so the {len(looks) - len(tested)} after it are left out.")
    return monitoring_of(plan, tested, Counts(new=tested[-1].events, uninformative=int((events - counted).sum())))


def tested_looks(plan: Plan, looks: Iterable[NewEvents]) -> Iterator[LookRow]:
    """Up to a signal, or to the look that reaches `max_events`."""
    paths, chances, in_risk, spent = Paths(), np.zeros(0), 0, 0.0
    for number, new in enumerate(looks, 1):
        chances, in_risk = np.r_[chances, new.chances], in_risk + new.in_risk
        events = len(chances)
        limits.check(events, limits.WATCHED_EVENTS, "events in a sequential test", "Take an earlier look.")
        paths.add(new.chances.tolist())
        allowed = plan.allowance(events)
        count = max(paths.least_count_below(allowed * (1 - ROUNDING) - spent), plan.min_events)
        spent += paths.signal_from(count)
        critical, signal = count if count <= events else math.nan, in_risk >= count
        estimates = _estimate(chances, in_risk)
        yield LookRow(number, events, in_risk, float(chances.sum()), critical, *estimates, allowed, spent, signal)
        if signal or events >= plan.max_events:
            return


def _estimate(chances: Float[np.ndarray, " events"], in_risk: int) -> tuple[float, float]:
    """The R that maximises c ln R - sum ln(1 + p (R - 1)), and the largest value of that for R of 1 or more."""
    from scipy.optimize import brentq
    from scipy.special import expit, logit

    if in_risk == 0:
        return 0.0 if len(chances) else math.nan, 0.0
    if in_risk == len(chances):
        return math.inf, float(-np.log(chances).sum())
    log_odds, observed = logit(chances), logit(in_risk / len(chances))
    bracket = observed - log_odds.max() - 1, observed - log_odds.min() + 1
    estimate = brentq(lambda log_ratio: expit(log_odds + log_ratio).sum() - in_risk, *bracket)
    raised = max(estimate, 0)
    maximum = in_risk * raised - np.logaddexp(np.log1p(-chances), np.log(chances) + raised).sum()
    return math.exp(min(estimate, 700)), max(float(maximum), 0.0) if raised else 0.0


def _checked_rows(risk: ArrayLike, control: ArrayLike, chance: ArrayLike, look: ArrayLike | None) -> pd.DataFrame:
    columns: dict[str, list] = {
        name: [whole_number(count, 0, f"each of {name}") for count in finite_numbers(counts, name)]
        for name, counts in (("risk", risk), ("control", control))
    }
    limits.check(sum(map(sum, columns.values())), limits.WATCHED_EVENTS, "events in a sequential test", "Give fewer.")
    length = len(columns["risk"])
    columns["chance"] = finite_numbers(chance, "chance") * (length if np.ndim(chance) == 0 else 1)
    columns["look"] = list(range(length)) if look is None else finite_numbers(look, "look")
    for name, column in columns.items():
        if len(column) != length:
            raise InputError(f"risk has {length} numbers, but {name} has {len(column)}. Give one for each row.")
    rows = pd.DataFrame(columns)
    if not rows.chance.between(0, 1).all():
        raise InputError("each chance must be from 0 to 1. For a control ratio z, it is 1 / (1 + z).")
    if not rows.look.is_monotonic_increasing:
        raise InputError("look must not fall from one row to the next. Put the rows in the order of their looks.")
    if rows.risk[rows.chance == 0].any() or rows.control[rows.chance == 1].any():
        raise InputError("an event is in a window that its chance of 0 or 1 rules out. Correct one of them.")
    return rows
