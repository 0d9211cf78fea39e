"""Checks on the settings that users write by hand."""

import datetime
import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from numbers import Integral, Number, Real
from typing import Any, TypeGuard, cast

import numpy as np

from sccsjax.errors import InputError, suggestion

_VALUES_QUOTED = 12
_SINGLE = str | Number | np.generic | datetime.date | datetime.timedelta | os.PathLike | None


def quoted(value: object) -> str:
    """A setting as an error shows it. A table, a column or a long list may be data, so it goes by its type."""
    if _size(value) <= _VALUES_QUOTED:
        return repr(value)
    kind = type(value).__name__
    return f"a long {kind}" if isinstance(value, list | tuple | dict | np.ndarray) else f"a value of type {kind}"


def _size(value: object) -> float:
    """How many values it holds. Infinite for a type that is not known to hold few."""
    if isinstance(value, _SINGLE):
        return 1
    if isinstance(value, np.ndarray):
        return value.size
    if isinstance(value, list | tuple | set | range | dict) and len(value) <= _VALUES_QUOTED:
        return sum(map(_size, value.values() if isinstance(value, dict) else value))
    return np.inf


def is_number(value: object) -> TypeGuard[float]:
    """Whether it is a finite real number, of Python's or NumPy's, and not True or False."""
    return isinstance(value, Real) and not isinstance(value, bool) and -1e300 < cast(float, value) < 1e300


def listed(value: object) -> tuple[Any, ...]:
    """None, one value or several, as a tuple. Text is one value. The caller checks what they are."""
    if value is None:
        return ()
    if isinstance(value, Iterable) and not isinstance(value, str) and not _is_numpy_scalar(value):
        return tuple(value)
    return (value,)


def _is_numpy_scalar(value: object) -> bool:
    """An array without axes is one too."""
    return getattr(value, "ndim", None) == 0


def finite_numbers(values: object, setting: str) -> list[float]:
    """One number or several."""
    numbers = [value.item() if _is_numpy_scalar(value) else value for value in listed(values)]
    if not numbers or not all(is_number(number) or isinstance(number, bool) for number in numbers):
        raise InputError(f"{setting} must be finite numbers, not {quoted(values)}.")
    return list(map(float, numbers))


def one_of(value: object, choices: Iterable[str], setting: str) -> None:
    if not isinstance(value, Hashable) or value not in list(choices):
        raise InputError(f"{setting} cannot be {quoted(value)}. {suggestion(str(value), choices)}")


def whole_number(value: object, least: int, setting: str) -> int:
    if not is_number(value) or value != round(value) or value < least:
        raise InputError(f"{setting} must be a whole number, at least {least}, not {quoted(value)}.")
    return round(value)


def probability(value: object, setting: str) -> float:
    if not is_number(value) or not 0 < value < 1:
        raise InputError(f"{setting} must lie between 0 and 1, not {quoted(value)}.")
    return float(value)


def positive(value: object, setting: str) -> float:
    if not is_number(value) or value <= 0:
        raise InputError(f"{setting} must be a positive number, not {quoted(value)}.")
    return float(value)


def check_names(required: Mapping[str, object], optional: Mapping[str, object]) -> None:
    """Each setting has to name one column. An optional one may be None."""
    given = {setting: name for setting, name in optional.items() if name is not None}
    faults = []
    for setting, name in {**required, **given}.items():
        if not isinstance(name, str) or not name.strip():
            shown = repr(name) if np.isscalar(name) else type(name).__name__
            faults.append(f"{setting} must be the name of one column, not {shown}.")
    if faults:
        raise InputError(*faults)


def check_switches(**switches: object) -> None:
    """Text such as "no" would count as true."""
    for setting, value in switches.items():
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{setting} must be True or False, not {quoted(value)}.")


def number_text(value: float) -> str:
    return f"{value:.10g}"


def in_words(items: Sequence[str]) -> str:
    """As "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def identifiers(value: object, setting: str) -> tuple[int, ...]:
    """Of concepts or cohorts in a database, sorted."""
    given = listed(value)
    if not all(isinstance(one, Integral) and not isinstance(one, bool) and 0 < int(one) < 1 << 63 for one in given):
        raise InputError(f"{setting} takes ids, which are whole numbers from 1, not {quoted(value)}.")
    return tuple(sorted(set(map(int, given))))
