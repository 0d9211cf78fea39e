"""The stored format of a fit, which is also what `--json` prints.

Every later release has to read these files. Keys may be added, and readers skip those that they do not know. To
remove a key or change its meaning, raise FORMAT_VERSION and keep reading the earlier ones.
"""

import json
import math
import os
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sccsjax.errors import InputError
from sccsjax.io.writing import PathLike, expanded, write_csv, write_text
from sccsjax.output.json_rows import FORMAT_VERSION
from sccsjax.output.summary import Summary

FORMAT = "sccsjax-fit"
SUFFIXES = (".csv", ".json")
Place = tuple[str | int, ...]


def save(summary: Summary, path: PathLike) -> None:
    if Path(path).suffix.lower() == ".csv":
        write_csv(summary.terms, path)
    else:
        write_text(dumps(summary) + "\n", path)


def dumps(summary: Summary) -> str:
    """JSON has no infinity and no NaN. Both become null, and `infinities` lists the nulls that are infinite."""
    infinities: list[dict[str, object]] = []

    def plain(value: object, place: Place) -> object:
        if isinstance(value, np.ndarray | np.number | np.bool_):
            if np.isfinite(value).all():
                return value.tolist()
            value = value.tolist()
        if isinstance(value, pd.DataFrame):
            value = value.to_dict("records")
        if isinstance(value, dict):
            return {key: plain(item, (*place, key)) for key, item in value.items()}
        if isinstance(value, list):
            return [plain(item, (*place, k)) for k, item in enumerate(value)]
        if isinstance(value, float) and math.isinf(value):
            infinities.append({"at": place, "sign": 1 if value > 0 else -1})
        return None if isinstance(value, float) and not math.isfinite(value) else value

    absent = [field.name for field in fields(Summary) if field.default is None and getattr(summary, field.name) is None]
    content = {key: plain(value, (key,)) for key, value in vars(summary).items() if key not in absent}
    record = {"format": FORMAT, "format_version": FORMAT_VERSION} | content | {"infinities": infinities}
    return json.dumps(record, indent=2, allow_nan=False)


def read(path: PathLike) -> Summary:
    record = _record(path)
    try:
        return _summary(record)
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise damaged(path, error) from None


def damaged(path: PathLike, error: Exception) -> InputError:
    cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
    return InputError(f"{path} is damaged, or was edited: {cause}. Save the fit again.")


def _record(path: PathLike) -> dict[str, Any]:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"the file to load must be a path, not {type(path).__name__}.")
    advice = 'Only a result saved as ".json", or printed by `sccsjax fit --json`, loads again.'
    try:
        # From bytes, `json` finds the encoding: PowerShell redirects output as UTF-16.
        record = json.loads(expanded(path).read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    except (ValueError, RecursionError):
        raise InputError(f"{path} is not JSON, or is cut short. {advice}") from None
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise InputError(f"{path} is not a saved fit. {advice}")
    if type(version := record.get("format_version")) is not int or version < 1:
        raise damaged(path, ValueError(f"its format_version is {version!r}"))
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format_version {version}, and this sccsjax reads up to {FORMAT_VERSION}. Upgrade sccsjax."
        )
    return record


def _summary(record: dict[str, Any]) -> Summary:
    for infinity in record["infinities"]:
        *parents, last = infinity["at"]
        holder = record
        for key in parents:
            holder = holder[key]
        holder[last] = math.copysign(math.inf, infinity["sign"])
    known = {
        field.name: record[field.name] for field in fields(Summary) if field.name in record or field.default is MISSING
    }
    for name in known.keys() & {
        "terms",
        "tests",
        "penalties",
        "attrition",
        "attributable",
        "reference_time",
        "sensitivity",
    }:
        known[name] = _frame(known[name])
    for name in known.keys() & {"notes", "curves", "cumulative"}:
        known[name] = {title: _frame(rows) for title, rows in known[name].items()}
    known["covariance"] |= {"matrix": np.array(known["covariance"]["matrix"], float)}
    if "bootstrap" in known:
        known["bootstrap"] |= {"terms": _frame(known["bootstrap"]["terms"])}
    return Summary(**known)


def _frame(rows: list[dict[str, object]]) -> pd.DataFrame:
    return pd.DataFrame([{key: math.nan if cell is None else cell for key, cell in row.items()} for row in rows])
