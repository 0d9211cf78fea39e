"""Checks on the settings that users write by hand."""

from collections.abc import Hashable, Iterable, Mapping
from numbers import Real
from typing import Any, cast

import numpy as np

from sccsjax.errors import InputError, suggestion


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and -1e300 < cast(float, value) < 1e300


def listed(value: Any) -> tuple[Any, ...]:
    """One value or several, as a tuple."""
    if value is None:
        return ()
    several = isinstance(value, Iterable) and not isinstance(value, str) and getattr(value, "ndim", 1) > 0
    return tuple(value) if several else (value,)


def finite_numbers(values: Any, setting: str) -> list[float]:
    """One number or several."""
    numbers = [value.item() if getattr(value, "ndim", 1) == 0 else value for value in listed(values)]
    if not numbers or not all(is_number(number) or isinstance(number, bool) for number in numbers):
        raise InputError(f"{setting} must be finite numbers, not {values!r}.")
    return list(map(float, numbers))


def one_of(value: Any, choices: Iterable[str], setting: str) -> None:
    if not isinstance(value, Hashable) or value not in list(choices):
        raise InputError(f"{setting} cannot be {value!r}. {suggestion(str(value), choices)}")


def whole_number(value: Any, least: int, setting: str) -> int:
    if not is_number(value) or value != round(value) or value < least:
        raise InputError(f"{setting} must be a whole number, at least {least}, not {value!r}.")
    return round(value)


def probability(value: Any, setting: str) -> float:
    if not is_number(value) or not 0 < value < 1:
        raise InputError(f"{setting} must lie between 0 and 1, not {value!r}.")
    return float(value)


def positive(value: Any, setting: str) -> float:
    if not is_number(value) or value <= 0:
        raise InputError(f"{setting} must be a positive number, not {value!r}.")
    return float(value)


def check_names(required: Mapping[str, object], optional: Mapping[str, object]) -> None:
    """Each setting has to name one column. An optional one may be None."""
    named = dict(required) | {setting: name for setting, name in optional.items() if name is not None}
    faults = [
        f"{setting} must be the name of one column, not {repr(name) if np.isscalar(name) else type(name).__name__}."
        for setting, name in named.items()
        if not isinstance(name, str) or not name.strip()
    ]
    if faults:
        raise InputError(*faults)


def check_switches(**switches: object) -> None:
    """Text such as "no" would count as true."""
    for setting, value in switches.items():
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{setting} must be True or False, not {value!r}.")


def number_text(value: float) -> str:
    return f"{value:.10g}"
