"""Frames into named profiles. The kinds are EvidenceSynthesis', and are told apart by their columns as it does."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd

from sccsjax.errors import InputError, suggestion, warn
from sccsjax.evidence import parametric
from sccsjax.evidence.from_fits import Normal
from sccsjax.evidence.intervals import some
from sccsjax.evidence.profiles import LARGEST_SHORTFALL, TOO_FEW_POINTS, Profile, normal_profile, shortfall
from sccsjax.inference.solved import TermKey
from sccsjax.io.reading import loose
from sccsjax.settings import listed, quoted

_NORMAL = (("estimate", "std_error"), ("logRr", "seLogRr"), ("log_rr", "se_log_rr"), ("log_rr", "se"))
_GRIDS = (
    ("point", "value", "derivative"),
    ("log_rr", "log_likelihood", "gradient"),
    ("logRr", "logLikelihood", "gradient"),
    ("estimate", "log_likelihood", "derivative"),
)
_KEYS = ("database_id", "analysis_id", "exposures_outcome_set_id", "covariate_id")
_SNAKE_CASE = dict(zip(("databaseId", "analysisId", "exposuresOutcomeSetId", "covariateId"), _KEYS, strict=True))
_NAMING = {
    "site": ("database_id", "site", "database", "name"),
    "control": ("exposures_outcome_set_id", "control", "outcome", "name"),
}
_TOTALS = ("total", "overall", "pooled", "summary", "combined")
_MISMATCH, _ROUNDING = 0.5, 0.001
"""What is allowed in a value, and in a point."""
_TRUTHS = ("true_log_rr", "trueLogRr")


class Reading(NamedTuple):
    entries: list[tuple[str | None, Profile | str]]
    """Each with its name, if the frame gives one. Text says why there is no profile."""
    keys: dict[str, object]
    """OHDSI's, of what the whole frame is about."""


def read_frame(frame: pd.DataFrame, role: str, term: TermKey | None, where: Mapping[str, object]) -> Reading:
    """`role` is "site" or "control", which is what the frame may have several of. A "target" may be anything."""
    frame = _chosen(_with_known_names(frame), term, where)
    naming = [column for column in _NAMING.get(role, (*_NAMING["site"], *_NAMING["control"])) if column in frame]
    keys = {} if role == "target" else _common_keys(frame, role)
    if (by_row := _row_reader(frame)) is not None:
        columns, make = by_row
        names = next((frame[column] for column in naming if frame[column].is_unique), None)
        if names is None and naming and role != "target":
            raise InputError(f"column {naming[0]!r} names a {role} twice. Choose one row for each, with `where`.")
        if names is None and frame.index.nunique() == len(frame) > 1 and not pd.api.types.is_numeric_dtype(frame.index):
            names = frame.index
        if names is not None and (totals := [name for name in map(str, names) if loose(name) in _TOTALS]):
            raise InputError(f"the row {totals[0]!r} looks like a total of the others. Remove it, or rename it.")
        labels = [None] * len(frame) if names is None else list(map(str, names))
        return Reading(list(zip(labels, map(make, _numbers(frame, columns)), strict=True)), keys)
    for point, value, slope in _GRIDS:
        if point in frame and value in frame:
            return Reading(_grids(frame, [point, value, slope], naming, role), keys)
    raise InputError(
        "a frame needs the columns `point` and `value`, with `derivative` if it is known; or `estimate` and "
        f"`std_error`; or those of a kind that OHDSI writes. This one has {some(list(map(str, frame))) or 'none'}."
    )


def _with_known_names(frame: pd.DataFrame) -> pd.DataFrame:
    """Letter case and stray spaces do not count."""
    known = [*chain(*_NORMAL, *_GRIDS, *_NAMING.values()), *_KEYS, *_TRUTHS, "mu", "sigma", "gamma", "alpha"]
    spelt = {loose(name): name for name in known} | {loose(name): key for name, key in _SNAKE_CASE.items()}
    return frame.rename(columns=lambda column: spelt.get(loose(str(column)), column))


def _chosen(frame: pd.DataFrame, term: TermKey | None, where: Mapping[str, object]) -> pd.DataFrame:
    if frame.columns.has_duplicates:
        raise InputError(f"a frame has two columns named {frame.columns[frame.columns.duplicated()][0]!r}.")
    for column, wanted in where.items():
        if (column := _SNAKE_CASE.get(column, column)) not in frame:
            raise InputError(f"`where` names {column!r}, which a frame lacks. {suggestion(column, map(str, frame))}")
        values = listed(wanted)
        kept = frame[column].isin(values) | frame[column].astype(str).isin(list(map(str, values)))
        if not kept.any():
            raise InputError(f"no row has {column} {quoted(wanted)}. There are {_levels(frame[column])}.")
        frame = frame[kept]
    if isinstance(term, str) and {"effect", "label"} <= set(frame):
        names = frame.effect.astype(str) + ": " + frame.label.astype(str)
        if not (kept := (names == term) | (frame.effect == term) | (frame.label == term)).any():
            raise InputError(f"no row is of the term {term!r}. {suggestion(term, names.unique())}")
        frame = frame[kept | (frame.label.fillna("") == "")]  # an outcome that could not be fitted has no term
    if frame.empty:
        raise InputError("a frame has no rows.")
    return frame


def _common_keys(frame: pd.DataFrame, role: str) -> dict[str, object]:
    """All rows have to answer one question."""
    if {"effect", "label"} <= set(frame):
        # Negative controls may be exposures, each with its own name.
        for column in ("label", "effect") if role == "site" else ("label",):
            if (terms := frame[column][frame[column].fillna("") != ""]).nunique() > 1:
                raise InputError(f"the rows are of several terms: {_levels(terms)}. Name the `term`.")
    if role == "control" and any(frame[column].nunique() > 1 for column in _TRUTHS if column in frame):
        raise InputError("the controls have several true ratios. Give each ratio's rows on their own, in `positive`.")
    questions = (*_KEYS, "variant", *(("outcome", "control") if role == "site" else ()))
    keys = [key for key in questions if key in frame and key != _NAMING[role][0]]
    if mixed := [key for key in keys if frame[key].nunique(dropna=False) > 1]:
        example = {key: frame[key].tolist()[0] for key in mixed}
        listing = "; ".join(f"{key} is {_levels(frame[key])}" for key in mixed)
        raise InputError(f"the rows answer several questions: {listing}. Choose one, as in where={example}.")
    return {key: frame[key].tolist()[0] for key in keys}


def _levels(column: pd.Series) -> str:
    return some(list(map(str, column.unique())))


def _row_reader(frame: pd.DataFrame) -> tuple[Sequence[object], Callable[[np.ndarray], Profile | str]] | None:
    """For the kinds with a row for each profile: the columns, and what makes a profile of them."""
    for pair in _NORMAL:
        if set(pair) <= set(frame):
            return pair, _normal
    for shape, formula in (("gamma", parametric.custom), ("alpha", parametric.skew_normal)):
        if {"mu", "sigma", shape} <= set(frame):
            return ("mu", "sigma", shape), partial(_by_formula, formula)
    points = pd.to_numeric(pd.Series(list(map(str, frame))), errors="coerce").to_numpy(float)
    if (is_point := np.isfinite(points)).sum() > 3 and not np.array_equal(points, np.arange(len(points))):
        return list(frame.columns[is_point]), partial(_on_points, points[is_point])
    return None


def _normal(row: np.ndarray) -> Profile | str:
    estimate, std_error = row.tolist()
    if std_error <= 0:
        raise InputError(f"a standard error must be above 0, not {std_error:g}.")
    if not np.isfinite(row).all():
        return "its estimate or standard error is missing or infinite"
    return normal_profile(Normal(estimate, std_error))


def _by_formula(formula: Callable[[float, float, float], Profile], row: np.ndarray) -> Profile | str:
    if row[1] <= 0:
        raise InputError(f"sigma must be above 0, not {row[1]:g}.")
    return formula(*row.tolist()) if np.isfinite(row).all() else "its parameters are missing or infinite"


def _on_points(points: np.ndarray, values: np.ndarray, slopes: np.ndarray | None = None) -> Profile | str:
    if np.isnan(values).all():
        return "its profile is blank"
    profile = Profile(points, values, None if slopes is None or np.isnan(slopes).all() else slopes)
    if profile.derivatives is not None:
        _refuse_other_slopes(profile.points, profile.values, profile.derivatives)
    if shortfall(profile) <= LARGEST_SHORTFALL:
        return profile
    warn(f"A profile has {TOO_FEW_POINTS}, so the results may be far off. Give its derivatives, or more points.")
    return replace(profile, note=TOO_FEW_POINTS)


def _refuse_other_slopes(points: np.ndarray, values: np.ndarray, slopes: np.ndarray) -> None:
    """Where a curve bends one way, it gains between two points no less and no more than at their two slopes."""
    gain, ends = np.diff(values), np.array([slopes[:-1], slopes[1:]])
    excess = np.abs(gain - np.clip(gain, *np.sort(ends * np.diff(points), axis=0)))
    if (excess > _MISMATCH + _ROUNDING * np.abs(ends).max(0)).any():
        raise InputError("a profile's derivatives do not fit its values. They are slopes in the log ratio.")


def _grids(
    frame: pd.DataFrame, columns: list[str], naming: list[str], role: str
) -> list[tuple[str | None, Profile | str]]:
    """One profile, or a long frame with a column that names several."""
    numbers = _numbers(frame, [column for column in columns if column in frame])
    others = [column for column in frame if column not in (*columns, "ratio")]
    # A column that differs from row to row, such as a row number, names nothing.
    varying = [column for column in others if 1 < frame[column].nunique(dropna=False) <= len(frame) / 2]
    column = next((column for column in (*naming, *varying) if column in varying or not varying), None)
    if column is None:
        return [(None, _on_points(*numbers.T))]
    if frame[column].isna().any():
        raise InputError(f"column {column!r} names each profile, but has blanks.")
    if mixed := [other for other in varying if frame.groupby(column, observed=True)[other].nunique().max() > 1]:
        raise InputError(
            f"both {column!r} and {mixed[0]!r} tell profiles apart. Choose the rows of one question with `where`, so "
            f"that each {role} has one profile."
        )
    codes, names = pd.factorize(frame[column])
    return [(str(name), _named(str(name), numbers[codes == k])) for k, name in enumerate(names)]


def _named(name: str, rows: np.ndarray) -> Profile | str:
    try:
        return _on_points(*rows.T)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _numbers(frame: pd.DataFrame, columns: Sequence[object]) -> np.ndarray:
    try:
        return frame[list(columns)].to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        cells = frame[list(columns)].stack().dropna()
        odd = next(iter(cells[pd.to_numeric(cells, errors="coerce").isna()]), cells)
        names = some(list(map(str, columns)))
        raise InputError(f"the columns {names} must hold numbers, not {quoted(odd)}.") from None
