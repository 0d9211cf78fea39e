"""The operators and functions that a formula's factors, such as `log(dose + 1)`, may have.

A study file is data, so a factor is never handed to Python. Only what is listed here is worked out, as R would.
"""

import inspect
import math
from collections.abc import Callable
from functools import partial, reduce

import numpy as np
import pandas as pd

from sccsjax import limits
from sccsjax.data.covariates import Dates
from sccsjax.design.formulas import bases, lags, operands
from sccsjax.design.formulas.grammar import COMPARISONS, Node, label
from sccsjax.design.formulas.operands import Value, factor, numbers, position, single, singles, unknown_where
from sccsjax.errors import InputError, from_data, suggestion


def _arithmetic(function: np.ufunc, *values: Value) -> np.ndarray:
    return np.asarray(reduce(function, map(numbers, values)))


def _of_each_row(function: np.ufunc) -> Callable[[Value], np.ndarray]:
    return lambda x: np.asarray(function(numbers(x)))


def _extreme(function: np.ufunc) -> Callable[..., np.ndarray]:
    return lambda x, y, *others: _arithmetic(function, x, y, *others)


def _log(x: Value, base: Value = math.e) -> np.ndarray:
    return np.asarray(np.log(numbers(x)) / np.log(numbers(base)))


def _wave(function: np.ufunc, x: Value) -> np.ndarray:
    """sin(pi * k) is 0. Its rounding error would otherwise be fitted, as a covariate with a small unit."""
    found = function(numbers(x))
    return np.where(np.abs(found) < 1e-15 * np.abs(numbers(x)), 0, found)


def _not(x: Value) -> np.ndarray:
    return unknown_where(numbers(x) == 0, numbers(x))


def _and(left: Value, right: Value) -> np.ndarray:
    """False if either side is, even where the other is unknown."""
    first, second = numbers(left), numbers(right)
    return np.where((first == 0) | (second == 0), 0, unknown_where(np.ones(()), first, second))


def _sequence(first: Value, last: Value) -> range:
    low, high = float(numbers(single(first))), float(numbers(single(last)))
    if not (low.is_integer() and high.is_integer()):
        raise ValueError("a range needs whole numbers")
    limits.check(abs(high - low), limits.SEGMENTS, "values in a range of the formula", "Compare with its ends.")
    step = 1 if high >= low else -1
    return range(int(low), int(high) + step, step)


def _ifelse(test: Value, yes: Value, no: Value) -> Value:
    condition = numbers(test)
    if not condition.ndim:
        raise ValueError("its test has to use a column")
    if not operands.is_text(yes) and not operands.is_text(no):
        return unknown_where(np.where(condition != 0, numbers(yes), numbers(no)), condition)
    if not operands.is_text(yes) or not operands.is_text(no):
        raise ValueError("its two results have to be both numbers or both text")
    first, second = (np.asarray(v if isinstance(v, str) else operands.categories(v), object) for v in (yes, no))
    chosen = np.where(condition != 0, first, second)
    chosen[np.isnan(condition)] = None
    return pd.Categorical(chosen)


def _with_reference(values: Value, reference: Value | None = None) -> pd.Categorical:
    found = factor(values)
    if reference is None:
        return found
    first = found.categories[position(single(reference), found, "reference level")]
    return found.reorder_categories([first, *found.categories.drop(first)], ordered=False)


def _relevel(x: Value, ref: Value) -> pd.Categorical:
    """To R, a number is a place among the levels."""
    found, reference = factor(x), single(ref)
    if isinstance(reference, str | bool):
        return _with_reference(found, reference)
    levels, name = found.categories.tolist(), f"{reference:.15g}"
    if reference not in range(1, len(levels) + 1) or (name in levels and levels[int(reference) - 1] != name):
        raise ValueError(f"R reads ref={name} as a place among the levels. Name the level in quotes")
    return _with_reference(found, levels[int(reference) - 1])


def _with_levels(x: Value, levels: Value | None = None) -> pd.Categorical:
    found = factor(x)
    if levels is None:
        return found
    order = found.categories[[position(level, found) for level in singles(levels)]]
    if len(left_out := found.categories.difference(order)):
        raise ValueError(f"the levels leave out {from_data(repr(left_out[0]))}")
    return found.reorder_categories(order)


def _as_date(x: Value) -> Value:
    if isinstance(x, Dates):
        return x._replace(is_text=False)
    if isinstance(x, str):
        return operands.day(x)
    raise ValueError("it needs text such as '2021-03-31', or a column of dates. Set date_format if they are unclear")


OPERATORS: dict[tuple[str, int], Callable[..., Value]] = {
    ("+", 1): numbers,
    ("-", 1): _of_each_row(np.negative),
    ("!", 1): _not,
    ("+", 2): partial(_arithmetic, np.add),
    ("-", 2): partial(_arithmetic, np.subtract),
    ("*", 2): partial(_arithmetic, np.multiply),
    ("/", 2): partial(_arithmetic, np.divide),
    ("^", 2): partial(_arithmetic, np.power),
    ("%%", 2): partial(_arithmetic, np.mod),
    ("%/%", 2): partial(_arithmetic, np.floor_divide),
    ("&", 2): _and,
    ("|", 2): lambda left, right: _not(_and(_not(left), _not(right))),
    ("==", 2): operands.equal,
    ("!=", 2): lambda left, right: _not(operands.equal(left, right)),
    ("%in%", 2): operands.member,
    (":", 2): _sequence,
    **{(symbol, 2): partial(operands.ordering, symbol) for symbol in ("<", "<=", ">", ">=")},
}
OF_ROWS: dict[str, Callable[..., Value]] = {
    "I": lambda x: x,
    "offset": lambda x: numbers(x),
    "C": _with_reference,
    "factor": _with_levels,
    "as.factor": lambda x: factor(x),
    "relevel": _relevel,
    "as.numeric": lambda x: numbers(x),
    "as.Date": _as_date,
    "c": singles,
    "ifelse": _ifelse,
    "log": _log,
    "sin": partial(_wave, np.sin),
    "cos": partial(_wave, np.cos),
    "ceiling": _of_each_row(np.ceil),
    **{name: _of_each_row(getattr(np, name)) for name in ("abs", "exp", "floor", "log10", "log1p", "log2", "sqrt")},
    **dict.fromkeys(("pmax", "maximum"), _extreme(np.maximum)),
    **dict.fromkeys(("pmin", "minimum"), _extreme(np.minimum)),
}
OF_COLUMNS: dict[str, Callable[..., Value]] = {
    "center": bases.center,
    "scale": bases.scale,
    "poly": bases.poly,
    "bs": bases.bs,
    "ns": bases.ns,
    "cr": bases.cr,
    "cc": bases.cc,
    "quantile": bases.quantile,
}
"""These take the rows' weights first."""
OF_DAYS: dict[str, Callable[..., Value]] = {"lag": lags.lag, "moving_average": lags.moving_average}
"""Their first argument is a function, from a lag to the value that many days before."""
SPLINES = ("poly", "bs", "ns", "cr", "cc")
FUNCTIONS = (*OF_ROWS, *OF_COLUMNS, *OF_DAYS)
_KEYWORDS: dict[str | None, str] = {"Boundary.knots": "bounds"}
"""R's names that Python cannot have."""
_INSTEAD = {
    "strata": "Name that column as `stratum`.",
    "cluster": "Name that column as the method's `cluster`.",
    "crossbasis": "lag(ns(x, df=4), 0:3) has a spline at each lag.",
    **dict.fromkeys(("ma", "rollmean", "runMean"), "moving_average(x, 0:3) is the mean over lags 0 to 3."),
    "max": "pmax gives the greater value in each row.",
    "min": "pmin gives the lesser value in each row.",
    "mean": "center(x) is x less its mean.",
}


def check(node: Node) -> None:
    """Refuses what is not listed here, before any data are read."""
    for part in node.walk():
        if part.kind == "call" and part.name not in FUNCTIONS:
            advice = _INSTEAD.get(part.name) or suggestion(part.name.rpartition(".")[2], FUNCTIONS)
            raise InputError(f"a formula has no function {part.name!r}. {advice}")
        if part.kind == "operator" and (part.name, len(part.parts)) not in OPERATORS:
            raise InputError(f"{part.name!r} is not allowed in {label(node)} in the formula.")
        if part.kind == "call":
            _check_arguments(part)
        if is_offset(part) and part is not node:
            raise InputError(f"an offset is a term of its own, so it cannot be inside {label(node)}.")
    if not any(part.kind in ("column", "constant") for part in node.walk()):
        raise InputError(f"{node.source} in the formula uses no column. Write arithmetic inside I(), as in I(2 * x).")


def _check_arguments(call: Node) -> None:
    signature = _signature(call.name)
    keywords = [_KEYWORDS.get(keyword, keyword) for keyword in call.keywords if keyword]
    start = f"cannot work out {call.source} in the formula:"
    takes = f"{call.name} takes {', '.join(signature.parameters)}"
    if unknown := [keyword for keyword in keywords if keyword not in signature.parameters]:
        advice = "Write == to compare" if call.name in ("I", "ifelse") else takes
        raise InputError(f"{start} there is no argument {unknown[0]!r}. {advice}.")
    if len(keywords) > len(set(keywords)):
        raise InputError(f"{start} it has the same argument twice.")
    try:
        signature.bind(*call.parts[len(keywords) :], **dict.fromkeys(keywords))
    except TypeError as error:
        raise InputError(f"{start} {takes}; {error}.") from None


def _signature(name: str) -> inspect.Signature:
    return inspect.signature(partial(OF_COLUMNS[name], None) if name in OF_COLUMNS else (OF_ROWS | OF_DAYS)[name])


def split_arguments(call: Node) -> tuple[list[Node], dict[str, Node]]:
    """Those without a keyword, and those with one."""
    pairs = list(zip(call.keywords, call.parts, strict=True))
    return [part for key, part in pairs if not key], {_KEYWORDS.get(key, key): part for key, part in pairs if key}


def column_and_settings(call: Node) -> tuple[Node, dict[str, Node]]:
    """The argument `x` of a function of columns or of days, and the others by name."""
    unnamed, named = split_arguments(call)
    settings = dict(_signature(call.name).bind(*unnamed, **named).arguments)
    return settings.pop("x"), settings


def is_offset(node: Node) -> bool:
    return node.kind == "call" and node.name == "offset"


def looks_back(node: Node) -> bool:
    return node.kind == "call" and node.name in OF_DAYS


def is_condition(node: Node) -> bool:
    """Whether R would call its value logical."""
    if node.kind == "braces" or (node.kind == "call" and node.name in ("I", "lag") and node.parts):
        return is_condition(node.parts[0])
    return node.kind == "operator" and node.name in (*COMPARISONS, "&", "|", "!", "%in%")
