"""A study's time effects together, without the linear trend that age and calendar time share.

Within a case both rise a day a day, so no data can say whose the trend is. Two smooth curves would be told apart only
by where their steps fall. Age keeps the trend, and the calendar curve is held to have none.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from sccsjax.data.cohort import Cohort
from sccsjax.data.stored_cohort import AnyCohort
from sccsjax.design.axes import Axis, busiest
from sccsjax.design.scales import Role, Scale, TimeEffect, TimeSetting
from sccsjax.design.splines import Spline, mean_observation
from sccsjax.errors import InputError
from sccsjax.settings import quoted

SHARED_TREND = (
    "Age and calendar time share one linear trend, which is given to age. The calendar curve has none, and the age "
    "curve's slope includes any trend over the years. The exposures' ratios do not depend on this choice."
)
UNDIVIDED_TREND = (
    "Age and calendar time share one linear trend, and groups are fitted as given, so the finer of the two scales "
    "takes most of it. Read the two effects together: either alone may show too little or too much of a trend."
)


def trend_cautions(effects: Sequence[TimeEffect]) -> list[str]:
    """What a reader has to know about the trend."""
    if any(effect.reduction is not None for effect in effects):
        return [SHARED_TREND]
    return [UNDIVIDED_TREND] * ({"age", "calendar"} <= {effect.scale.name for effect in effects if effect.terms})


def time_effects(cohort: AnyCohort, *, on_grid: bool = True, **settings: TimeSetting | None) -> list[TimeEffect]:
    """Splines get fine steps on the axis that goes on the grid, if the method has one."""
    given = {name: setting for name, setting in settings.items() if setting is not None}
    for name, setting in given.items():
        if not hasattr(setting, "resolve"):
            raise InputError(f"{name} must be Groups(...) or Spline(...), not {quoted(setting)}.")
    scales = {name: Scale.observed(name, cohort) for name in given}
    splines = {name: setting for name, setting in given.items() if isinstance(setting, Spline)}
    effects = {name: given[name].resolve(scales[name], cohort, Role.TABLED) for name in given if name not in splines}
    tabled = _to_table(effects, splines, scales, cohort) if on_grid and splines else []
    for name, spline in splines.items():
        role = Role.TABLED if name in tabled else Role.BESIDE_TABLE if on_grid else Role.COSTLY
        effects[name] = spline.resolve(scales[name], cohort, role)
    age, calendar = effects.get("age"), effects.get("calendar")
    if age and calendar and is_smooth(age) and is_smooth(calendar) and calendar.reduction is None:
        effects["calendar"] = without_shared_trend(calendar, age, cohort)
    return [effects[name] for name in given]


def _to_table(
    groups: Mapping[str, TimeEffect], splines: Mapping[str, Spline], scales: Mapping[str, Scale], cohort: AnyCohort
) -> list[str]:
    """The effects that would cut the most segments if they were not on the grid."""
    if len(scales) == 1:
        return list(scales)
    cases, observed = sum(cohort.per_part(len)), mean_observation(cohort)
    axes = {name: groups[name].axis if name in groups else Axis(name == "age", splines[name].by) for name in scales}
    cuts = {name: sum(cohort.per_part(effect.crossings)) / cases for name, effect in groups.items()}
    for name, spline in splines.items():
        cuts[name] = observed / spline.step_in_ticks(scales[name], cohort, Role.BESIDE_TABLE)
    return busiest(axes, cuts)


def is_smooth(effect: TimeEffect) -> bool:
    return bool(effect.terms) and effect.terms[0].kind == "basis"


def without_shared_trend(calendar: TimeEffect, age: TimeEffect | None, cohort: AnyCohort) -> TimeEffect:
    """The calendar spline with a least-squares slope of 0. `age` is None for the semiparametric model's steps.

    Where subgroups have calendar curves of their own but share an age curve, their slopes sum to 0.
    """
    if np.ptp(np.concatenate(cohort.per_part(_extreme_births))) == 0:
        raise InputError(
            "age and calendar time are one scale here, since no two cases differ in `birth`. Adjust for one of them."
        )
    plain, names = calendar.subgroups or (calendar, [""])
    length = np.diff(plain.starts, append=plain.stop)
    middle = plain.starts + length / 2
    slope = (length * (middle - np.average(middle, weights=length))) @ plain.basis[plain.level_at(plain.starts)]
    linked = _linked_subgroups(calendar, age, cohort)
    constraints = np.kron(linked == np.unique(linked)[:, None], slope)
    # In each set of subgroups, the last coefficient follows from the others.
    following = np.array([np.flatnonzero(row)[-1] for row in constraints])
    reduction = np.eye(len(names) * len(slope))
    reduction[following] = -constraints / constraints[np.arange(len(following)), following, None]
    reduction = np.delete(reduction, following, 1)
    penalties = [
        penalty._replace(terms=np.arange(reduction.shape[1]), roughness=reduction.T @ penalty.roughness @ reduction)
        for penalty in calendar.penalties
        if penalty.roughness is not None
    ]
    terms = [term for j, term in enumerate(calendar.terms) if j not in following]
    return replace(calendar, basis=calendar.basis @ reduction, terms=terms, penalties=penalties, reduction=reduction)


def _extreme_births(cohort: Cohort) -> list[int]:
    birth = cohort.cases.birth
    return [0] if birth is None else [birth.min(), birth.max()]


def _linked_subgroups(calendar: TimeEffect, age: TimeEffect | None, cohort: AnyCohort) -> np.ndarray:
    """For each calendar curve a number, which is the same for those that a chain of age curves joins."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    curves = 1 if calendar.subgroups is None else len(calendar.subgroups[1])
    if curves == 1 or age is None or age.subgroups is None:
        return np.zeros(curves, int)
    subject = np.concatenate(cohort.per_part(lambda part: part.cases.subject))
    links = calendar.subgroup_of(subject), curves + age.subgroup_of(subject)
    graph = coo_array((np.ones(len(subject), bool), links), shape=(curves + len(age.subgroups[1]),) * 2)
    return connected_components(graph, directed=False)[1][:curves]
