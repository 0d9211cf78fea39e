"""Digests of data and settings, which are the same in any process, on any machine.

Checkpoints store them. A change to what is digested, or how, needs a new format of checkpoint.
"""

import dataclasses
import datetime
import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from numbers import Real

import numpy as np


def of_columns(parts: Iterable[Sequence[np.ndarray | None]]) -> str:
    """Of columns that come in consecutive parts. It depends neither on the cuts nor on how wide the numbers are."""
    columns: dict[int, hashlib._Hash] = {}
    for part in parts:
        for place, column in enumerate(part):
            if column is not None:
                columns.setdefault(place, hashlib.sha256()).update(_bytes(column))
    return of_settings({str(place): column.hexdigest() for place, column in columns.items()})


def of_settings(settings: object) -> str:
    """Of numbers, text and dates in any nesting of sequences, mappings and dataclasses."""
    return hashlib.sha256(json.dumps(_plain(settings), sort_keys=True).encode()).hexdigest()


def chosen_fields(settings: object) -> dict[str, object]:
    """Those of a dataclass that are not at their default, so that a release can add a field and keep old digests.

    A field whose default is worked out gives its `usual` value as metadata.
    """
    assert dataclasses.is_dataclass(settings)
    compared = [field for field in dataclasses.fields(settings) if field.compare]
    values = {field.name: getattr(settings, field.name) for field in compared}
    return without_defaults(values, {field.name: field.metadata.get("usual", field.default) for field in compared})


def without_defaults(values: Mapping[str, object], defaults: Mapping[str, object]) -> dict[str, object]:
    def is_default(value: object, default: object) -> bool:
        return isinstance(value, type(default)) and isinstance(default, Real | str | tuple | None) and value == default

    return {name: value for name, value in values.items() if not is_default(value, defaults.get(name, ...))}


def _bytes(column: np.ndarray) -> bytes:
    if column.dtype.kind in "biuf":
        # Zero has two signs, and NaN has many patterns of bits.
        return np.where(np.isnan(column), np.nan, column + 0.0).astype("<f8").tobytes()
    return "\0".join([*map(str, column.tolist()), ""]).encode(errors="surrogatepass")


def _plain(value: object) -> object:
    """As JSON, with one spelling for 7 and 7.0, and for a list and a tuple."""
    if isinstance(value, datetime.date | np.datetime64):
        return str(value)
    if getattr(value, "ndim", None) == 0:
        value = np.asarray(value).item()
    if isinstance(value, str | int | None):
        return value
    if isinstance(value, Real | Decimal):
        return int(number) if (number := float(value)).is_integer() else number
    if dataclasses.is_dataclass(value):
        return [type(value).__name__, _plain(chosen_fields(value))]
    if isinstance(value, Mapping):
        return {str(name): _plain(item) for name, item in value.items()}
    if isinstance(value, set | frozenset):
        return sorted(map(of_settings, value))
    if isinstance(value, Iterable):
        return list(map(_plain, value))
    raise TypeError(f"a {type(value).__name__} has no digest.")
