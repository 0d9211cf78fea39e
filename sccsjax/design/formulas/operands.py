"""The values inside a formula's factor: numbers, text, categories and dates, and how they compare.

True and false are 1 and 0, with NaN where R has NA. A `ValueError` says why something cannot be worked out.
"""

import datetime
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from sccsjax import limits
from sccsjax.data.covariates import Codes, Dates
from sccsjax.errors import from_data, suggestion, warn
from sccsjax.settings import number_text

Single: TypeAlias = float | str
Value: TypeAlias = Single | list[Single] | range | np.ndarray | pd.Categorical | Dates | Codes | pd.DataFrame
"""A frame holds several lags, with a label for each column."""

_ORDERINGS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
_TRUTH = {"true": 1.0, "false": 0.0}


def is_text(value: Value) -> bool:
    return isinstance(value, str | pd.Categorical)


def numbers(value: Value) -> np.ndarray:
    if isinstance(value, Dates):
        return value.days
    if isinstance(value, Codes):
        return value.numbers
    if is_text(value):
        raise ValueError("it needs numbers, but has text or categories")
    if isinstance(value, list | range):
        raise ValueError("a list of values can only follow %in%, knots= or levels=")
    if isinstance(value, pd.DataFrame):
        raise ValueError("several lags have to stand alone. Put the rest inside, as in lag(ns(x, df=3), 0:2)")
    if np.ndim(value) > 1:
        raise ValueError("a spline or polynomial has to stand alone")
    return np.asarray(value, float)


def singles(*values: Value) -> list[Single]:
    """R's `c`."""
    found: list[Single] = []
    for value in values:
        if isinstance(value, list | range):
            found += value
        elif isinstance(value, float | int | str):
            found.append(value)
        elif isinstance(value, np.ndarray) and not value.ndim:
            found.append(float(value))
        else:
            raise ValueError("it needs fixed values, not a column")
    return found


def single(value: Value) -> Single:
    if len(found := singles(value)) != 1:
        raise ValueError(f"it needs one value, not {len(found)}")
    return found[0]


def day(text: str) -> float:
    try:
        return float((datetime.datetime.strptime(text, "%Y-%m-%d") - datetime.datetime(1970, 1, 1)).days)
    except ValueError:
        raise ValueError(f"{text!r} is not a date such as '2021-03-31'") from None


def categories(value: Value) -> pd.Categorical:
    """With text for levels."""
    if isinstance(value, Dates) and value.labels is not None:
        value = value.labels
    if isinstance(value, Codes):
        warn(f"Some levels in the formula are spellings of one number, and are kept apart: {value.clashes}.")
        value = value.labels
    if not isinstance(value, pd.Categorical):
        if not (value := numbers(value)).ndim:
            raise ValueError("it needs a column")
        value = pd.Categorical(np.where(np.isfinite(value), value, np.nan))
    levels = [_level(level) for level in value.categories]
    return value.rename_categories(levels if len(set(levels)) == len(levels) else list(map(str, value.categories)))


def factor(value: Value) -> pd.Categorical:
    found = categories(value)
    limits.check(len(found.categories), limits.PARAMETERS, "levels in one factor", "Group its values.")
    return found


def position(level: Single, among: pd.Categorical, role: str = "level") -> int:
    """Where a level is. The number 2 finds the level "2", and TRUE finds "1" or "true"."""
    levels = among.categories.tolist()
    spellings = [_level(level)]
    if isinstance(level, bool):
        spellings += [str(level).upper(), str(level).lower(), str(int(level))]
    for spelling in spellings:
        if spelling in levels:
            return levels.index(spelling)
    alike = [known for known in levels if known.casefold() == spellings[0].strip().casefold()]
    hint = suggestion(alike[0] if alike else spellings[0], levels)
    raise ValueError(f"no row has the {role} {spellings[0]!r}. {from_data(hint)}")


def ordering(symbol: str, left: Value, right: Value) -> np.ndarray:
    first, second = _rank(left, right), _rank(right, left)
    return unknown_where(_ORDERINGS[symbol](first, second), first, second)


def equal(left: Value, right: Value) -> np.ndarray:
    if isinstance(left, list | range) or isinstance(right, list | range):
        raise ValueError("use %in% to compare with several values")
    if not _is_column(right):
        return member(left, right)
    if not _is_column(left):
        return member(right, left)
    if not is_text(left) and not is_text(right):
        return unknown_where(numbers(left) == numbers(right), numbers(left), numbers(right))
    first, second = categories(left), categories(right)
    codes = first.categories.get_indexer(second.categories)
    if (codes < 0).all():
        raise ValueError("the two sides have no level in common")
    return np.where(first.isna() | second.isna(), np.nan, first.codes == codes[second.codes])


def member(value: Value, choices: Value) -> np.ndarray:
    """A choice that no row has is probably mistyped, unless it is part of a range."""
    wanted = singles(choices)
    if isinstance(value, Dates):
        wanted = [_day_among(choice, value) for choice in wanted]
    if isinstance(value, Codes) and all(isinstance(choice, str) for choice in wanted):
        value = value.labels
    elif isinstance(value, Codes):
        warn(f"The formula compares numbers, so these are the same to it: {value.clashes}. Put a code in quotes.")
    if isinstance(value, pd.Categorical):
        value = categories(value)
        if isinstance(choices, range):
            wanted = [choice for choice in wanted if _level(choice) in value.categories] or wanted
        return np.where(value.isna(), np.nan, np.isin(value.codes, [position(level, value) for level in wanted]))
    column = numbers(value)
    codes = np.array([_code(choice) for choice in wanted])
    if not isinstance(choices, range):
        _report_absent([wanted[k] for k in np.flatnonzero(~np.isin(codes, column))])
    return unknown_where(np.isin(column, codes), column)


def is_unknown(value: Value) -> np.ndarray:
    """For each row of a column, or of a matrix of them."""
    if isinstance(value, pd.Categorical):
        return value.isna()
    found = np.isnan(np.asarray(value) if isinstance(value, np.ndarray | pd.DataFrame) else numbers(value))
    return np.asarray(found.any(1) if found.ndim > 1 else found)


def unknown_where(result: np.ndarray, *operands: np.ndarray) -> np.ndarray:
    for operand in operands:
        result = np.where(np.isnan(operand), np.nan, result)
    return result


def _is_column(value: Value) -> bool:
    return isinstance(value, pd.Categorical | Dates | Codes) or np.ndim(value) > 0


def _level(value: object) -> str:
    """Whole numbers keep all of their digits, since they may be codes."""
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else number_text(value)
    return str(value)


def _rank(value: Value, other: Value) -> np.ndarray:
    """Numbers that order one side of a comparison."""
    if isinstance(other, Dates) and isinstance(value, str):
        return np.asarray(day(value))
    if isinstance(value, pd.Categorical) and value.ordered and not _is_column(other):
        return np.where(value.isna(), np.nan, value.codes)
    if isinstance(other, pd.Categorical) and other.ordered and not _is_column(value):
        return np.asarray(float(position(single(value), categories(other))))
    if is_text(value):
        raise ValueError("text and unordered categories have no order. Use == or %in%, and write numbers unquoted")
    return numbers(value)


def _day_among(choice: Single, dates: Dates) -> float:
    if not isinstance(choice, str):
        return choice
    if dates.labels is not None and choice in dates.labels.categories:
        return dates.days[np.argmax(dates.labels == choice)]
    return day(choice)


def _code(choice: Single) -> float:
    """A file's codes are read as numbers, so "2" has to find 2."""
    if not isinstance(choice, str):
        return choice
    try:
        return _TRUTH[choice.lower()] if choice.lower() in _TRUTH else float(choice)
    except ValueError:
        raise ValueError(f"it compares numbers with the text {choice!r}") from None


def _report_absent(choices: Sequence[Single]) -> None:
    if texts := [choice for choice in choices if isinstance(choice, str)]:
        raise ValueError(f"no row has the level {texts[0]!r}")
    if choices:
        warn(f"The formula looks for the value {', '.join(map(_level, choices))}, which no row has.")
