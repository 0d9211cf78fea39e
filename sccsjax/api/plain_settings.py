"""Settings as data that survive JSON unchanged, and where two sets of them differ."""

import dataclasses
import datetime
import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np

from sccsjax.io.digests import chosen_fields


def plain(value: object, fields: Callable[[Any], dict[str, Any]] = chosen_fields) -> Any:
    """With one spelling for 7 and 7.0, for a list and a tuple, and for a date and its text."""
    if isinstance(value, datetime.date | np.datetime64):
        return str(value)[:10]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str | int | None):
        return value
    if isinstance(value, Real):
        return int(number) if (number := float(value)).is_integer() else number if np.isfinite(number) else str(number)
    if dataclasses.is_dataclass(value):
        return plain({"type": type(value).__name__} | fields(value), fields)
    if isinstance(value, Mapping):
        return {str(key): plain(item, fields) for key, item in value.items() if item is not None}
    return [plain(item, fields) for item in value] if isinstance(value, Iterable) else str(value)


def differences(one: object, other: object, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any, Any]]:
    if isinstance(one, dict) and isinstance(other, dict):
        for key in {**one, **other}:
            yield from differences(one.get(key), other.get(key), (*path, key))
    elif one != other:
        yield path, one, other


def shown(value: object) -> str:
    return "not set" if value is None else json.dumps(value, ensure_ascii=False)
