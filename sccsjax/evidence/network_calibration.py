"""Each term calibrated by the same term of the negative controls, at one site or over many."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from sccsjax.errors import InputError
from sccsjax.evidence.entries import Entries, entry_table, screened, usable
from sccsjax.evidence.intervals import NUMBERS, Row
from sccsjax.evidence.null import FEWEST_CONTROLS, Null, fit_null
from sccsjax.evidence.profiles import Profile
from sccsjax.output.findings import CONTROL_COLUMNS, NULL_COLUMNS, Findings

LARGEST_ERROR = 0.25
"""OHDSI's limit on the expected absolute systematic error."""


class Calibration(NamedTuple):
    """Of one term."""

    figures: Row
    """The further columns of its row."""
    null: Row | None = None
    """None if the term is not one to calibrate."""
    controls: pd.DataFrame | None = None


def uncalibrated(reason: str = "it is not a term after exposure") -> Calibration:
    return Calibration(_figures(dict.fromkeys(NUMBERS, np.nan) | {"status": f"not calibrated: {reason}"}))


def calibrated(outcome: Profile | str, controls: Entries, about: Mapping[str, Row], level: float) -> Calibration:
    """`about` has further columns for each control."""
    controls = screened(controls)
    try:
        null = _null(controls)
    except InputError as error:
        reason = str(error).partition(" Left out: ")[0].rstrip(".")
        figures, table = uncalibrated(reason).figures, entry_table(controls, "control", level)
        summary: Row = dict.fromkeys(("mean", "sd", "expected_error"), np.nan) | {"status": reason}
    else:
        table = null.controls(level).drop(columns="true_ratio")
        if others := {name: entry for name, entry in controls.items() if isinstance(entry, str)}:
            both = pd.concat([table, entry_table(others, "control", level)])
            table = both.set_index("control").loc[list(controls)].reset_index()
        summary = {"mean": null.mean, "sd": null.sd, "expected_error": null.expected_error, "status": "ok"}
        if isinstance(outcome, str):
            figures = uncalibrated("the outcome has no estimate").figures
        else:
            figures = _figures(null.calibrate({"the outcome": outcome}, level=level).iloc[0].to_dict())
    if not controls:
        return Calibration(figures, summary | {"controls": 0})
    table = table.join(pd.DataFrame([about[name] for name in controls]))
    return Calibration(figures, summary | {"controls": int(table.used.sum())}, table)


def _null(controls: Entries) -> Null:
    if not controls:
        raise InputError("there are no negative controls.")
    if (count := len(usable(controls))) < FEWEST_CONTROLS:
        raise InputError(f"{count} of {len(controls)} negative controls can be used, and it takes {FEWEST_CONTROLS}.")
    return fit_null(usable(controls))


def _figures(row: Row) -> Row:
    return {f"calibrated_{name}": row[name] for name in (*NUMBERS, "status")}


def with_calibrations(found: Findings, calibrations: Sequence[Calibration]) -> Findings:
    """One for each row of its table."""
    names = found.terms[["effect", "label"]].to_dict("records")
    pairs = list(zip(names, calibrations, strict=True))
    tables = [one.controls.assign(**name) for name, one in pairs if one.controls is not None]
    controls = pd.concat(tables, ignore_index=True) if tables else found.controls
    return found._replace(
        terms=found.terms.join(pd.DataFrame([one.figures for one in calibrations])),
        nulls=pd.DataFrame([name | one.null for name, one in pairs if one.null], columns=NULL_COLUMNS),
        controls=controls[[*CONTROL_COLUMNS, *controls.columns.drop(CONTROL_COLUMNS)]],
    )
