"""The layout of a site's result and of a pooled one."""

import math

import pandas as pd

from sccsjax.design.terms import Term
from sccsjax.output import views
from sccsjax.output.blocks import Block, Grid, Heading, Lines
from sccsjax.output.findings import Findings
from sccsjax.output.masking.records import hidden_events
from sccsjax.output.number_text import count_text, interval_text, p_text, ratio_text
from sccsjax.output.table_text import mask_note, term_cells

_FEW_CONTROLS = 25
_NOT_OF_INTEREST = "not a term after exposure"


def printed(found: Findings) -> list[Block]:
    blocks: list[Block] = [Heading(found.title), *estimates(found)]
    if found.sites is not None:
        blocks += [Heading("Each site alone"), named_rows(found.sites, "site", found.level)]
    if systematic_error := nulls(found):
        blocks += [Heading("Systematic error"), *systematic_error]
    if found.sites is None and found.checks is not None:
        blocks += [Heading("Assumption checks"), *views.checks(found.checks)]
    return [*blocks, Lines([*found.cautions, *stars(found)])]


def stars(found: Findings) -> list[str]:
    if found.sites is None:
        return mask_note(found.mask) if found.terms.masked.any() else []
    return mask_note(found.mask) if "masked" in found.sites and hidden_events(found.sites).any() else []


def estimates(found: Findings) -> list[Block]:
    """A calibrated estimate has a row below the plain one."""
    rows, lines = [], []
    for name, term in zip(found.names, found.terms.to_dict("records"), strict=True):
        rows.append(term | {"kind": "plain"})
        status = term.get("calibrated_status", _NOT_OF_INTEREST)
        if status.startswith("not calibrated") or _NOT_OF_INTEREST in status:
            lines += [f"{name} is {status}."] * (_NOT_OF_INTEREST not in status)
        else:
            figures = {key.removeprefix("calibrated_"): term[key] for key in term if key.startswith("calibrated_")}
            rows.append(figures | {"effect": "", "label": "", "kind": "calibrated", "masked": False})
    table = pd.DataFrame(rows)
    cells = term_cells(table, found.level)
    first: dict[str, list[str]] = {
        name: cells.pop(name) for name in ("effect", "term", "events", "time at risk") if name in cells
    }
    notes = {"note": cells.pop("note", [])}
    if len(table) > len(found.terms):
        first[""] = list(table.kind)
    if "tau" in table:
        cells["tau"] = [_number(tau) for tau in table.tau]
        cells["a new site"] = list(map(interval_text, table.prediction_lower, table.prediction_upper))
    if "q_p_value" in table:
        cells["p of equal sites"] = list(map(p_text, table.q_p_value))
    return [_grid(first | cells | notes), Lines([found.footnote, *lines])]


def named_rows(table: pd.DataFrame, column: str, level: float) -> Grid:
    """Of sites or of controls."""
    if "masked" in table:
        table = table.drop(columns="time_at_risk", errors="ignore").assign(masked=hidden_events(table))
    sites = {"sites": list(map(count_text, table.sites))} if "sites" in table else {}
    return _grid({column: list(table[column])} | sites | term_cells(table, level))


def nulls(found: Findings) -> list[Block]:
    """Nothing if the study has no negative controls."""
    if found.controls.empty:
        return []
    table, unused = found.nulls, found.controls[~found.controls.used]
    cells = {
        "term": [Term(*names).name for names in zip(table.effect, table.label, strict=True)],
        "controls": list(map(count_text, table.controls)),
        "mean": list(map(_number, table["mean"])),
        "as a ratio": ["" if math.isnan(mean) else ratio_text(math.exp(mean)) for mean in table["mean"]],
        "sd": list(map(_number, table.sd)),
        "expected error": list(map(_number, table.expected_error)),
    }
    lines = ["The mean, sd and expected absolute error are on the log scale."] * int(table.sd.notna().any())
    if (table.sd.notna() & (table.controls < _FEW_CONTROLS)).any():
        lines.append(
            f"Calibration takes them as known. With under {_FEW_CONTROLS} controls its intervals are too narrow."
        )
    for reason, rows in unused.groupby("status", sort=False):
        lines.append(f"Left out ({reason}): {'; '.join(rows.control.unique())}.")
    return [_grid(cells), Lines(lines)]


def verdicts(checks: pd.DataFrame) -> Grid:
    """Of several sites: how each did on each check."""
    sites = checks.groupby("site", sort=False)
    cells = {"site": list(map(str, sites.groups))}
    for verdict, header in (("fail", "failed"), ("pass", "passed"), ("not checked", "not checked")):
        cells[header] = [", ".join(rows.check[rows.verdict == verdict].unique()) for _, rows in sites]
    return Grid(cells, tuple(cells))


def _grid(cells: dict[str, list[str]]) -> Grid:
    words = ("site", "control", "effect", "term", "", "a new site", "note")
    cells = {header: column for header, column in cells.items() if column}
    return Grid(cells, tuple(header for header in cells if header in words or header.endswith("interval")))


def _number(value: float) -> str:
    return "" if math.isnan(value) else f"{value:.3f}"
