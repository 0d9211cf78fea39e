"""Time effects that the data can hardly tell apart. Together they still adjust the exposures."""

import itertools

import numpy as np

from sccsjax.engine.solvers.solution import Solution
from sccsjax.engine.sums.penalised import quadratic_penalty, without_penalty
from sccsjax.engine.sums.profiled import Profiled
from sccsjax.errors import warn
from sccsjax.models.model import Model

_LEAST_LEFT = 0.02
"""The share of its information that some shape of one effect keeps when the other is estimated too."""
_TWO_SEASONS = 548
"""Days. In less than a year and a half, most of the year is seen only once."""
_ADVICE = "The exposures are adjusted for both, but neither curve means much alone."


def confused_effects(model: Model, solution: Solution, held: np.ndarray) -> dict[str, str]:
    """For each such effect, the one that it is confused with. Each pair gets a warning."""
    free = ~(held | solution.aliased)
    effects = {effect.scale.name: effect for effect in model.effects if effect.terms}
    terms = {name: np.flatnonzero(free & [term.effect == name for term in model.terms]) for name in effects}
    pairs = []
    if {"season", "calendar"} <= effects.keys():
        scale = effects["calendar"].scale
        if (days := scale.stop - scale.first) < _TWO_SEASONS:
            warn(f"In {days} days of observation, season and calendar time are one scale. {_ADVICE} Leave out season.")
            pairs.append(("season", "calendar"))
    terms = {name: columns for name, columns in terms.items() if len(columns)}
    information = solution.first_information
    left = {}
    for one, other in itertools.combinations(terms, 2):
        alone, cross = information[np.ix_(terms[one], terms[one])], information[np.ix_(terms[one], terms[other])]
        taken = cross @ np.linalg.solve(information[np.ix_(terms[other], terms[other])], cross.T)
        left[one, other] = _least_share(alone - taken, alone)
    profiled = without_penalty(model.objective)
    for steps, (name, columns) in itertools.product(model.steps, terms.items()):
        if isinstance(profiled, Profiled) and not solution.failed:
            block, beside_steps = np.ix_(columns, columns), solution.final.information
            alone = profiled.unprofiled_information(solution.theta) + quadratic_penalty(model.objective)
            left[steps, name] = _least_share(beside_steps[block], alone[block])
    for (one, other), share in left.items():
        if share < _LEAST_LEFT and (one, other) not in pairs:
            warn(
                f"The effects of {one} and {other} are poorly told apart: within cases they change together. {_ADVICE} "
                "Use wider groups, splines for both, or only one of them."
            )
            pairs.append((one, other))
    return dict(pairs) | {other: one for one, other in pairs}


def _least_share(part: np.ndarray, whole: np.ndarray) -> float:
    """The least of v' part v / v' whole v. Directions in which there is no information at all are passed over."""
    sizes, vectors = np.linalg.eigh(whole)
    informed = sizes > 1e-6 * sizes.max()
    root = vectors[:, informed] / np.sqrt(sizes[informed])
    return float(np.linalg.eigvalsh(root.T @ part @ root).min(initial=1))
