"""The layout of each kind of result."""

import math

import numpy as np
import pandas as pd

from sccsjax.data.attrition import KEPT
from sccsjax.output.blocks import Block, Grid, Heading, Lines
from sccsjax.output.method_words import FLATTENED_PEAK, TITLES
from sccsjax.output.number_text import HIDDEN, interval_text, p_text, ratio_text, total_text
from sccsjax.output.reference_rows import with_references
from sccsjax.output.sensitivity_views import sensitivity
from sccsjax.output.strata_views import cumulative_ratios, dispersion_lines
from sccsjax.output.summary import BootstrapRecord, Summary
from sccsjax.output.table_text import mask_note, remaining_cells, starred, term_cells

_LONGEST = 60
"""Rows that are printed in full."""
_KEPT = 10
"""Of a long effect, in a longer table."""


def title(summary: Summary) -> str:
    counts = f"{total_text(summary.n_cases)} {summary.unit}, {total_text(summary.n_events)} events"
    return f"{TITLES.get(summary.method, summary.method)}: {counts}"


def fit(summary: Summary) -> list[Block]:
    left_out = []
    for step, _, _, cases, events in summary.attrition[1:].itertuples(index=False):
        counts = f" ({total_text(cases)} {summary.unit}, {total_text(events)} events)" if cases or events else ""
        left_out.append(step[0].upper() + step[1:] if step.startswith(KEPT) else f"Left out: {step}{counts}")
    blocks = [Heading(title(summary)), *terms(with_references(summary.terms, summary.reference_time), summary.level)]
    blocks += [Lines(footnotes(summary) + left_out + mask_note(summary.mask)), *notes(summary)]
    if summary.attributable is not None:
        blocks += attributable(summary.attributable, summary.level)
    return blocks + (bootstrap(summary.bootstrap, summary.level) if summary.bootstrap else []) + sensitivity(summary)


def terms(table: pd.DataFrame, level: float, whole: bool = False) -> list[Block]:
    shown = np.ones(len(table), bool) if whole else _rows_to_print(table)
    grid = Grid(term_cells(table[shown], level), ("effect", "term", f"{100 * level:g}% interval", "note"))
    omitted = [f"{count:,} of {effect}" for effect, count in table.effect[~shown].value_counts(sort=False).items()]
    advice = f"Terms not shown: {', '.join(omitted)}. All are in table(), and in --output, --json and --report."
    return [grid, Lines([advice] if omitted else [])]


def _rows_to_print(table: pd.DataFrame) -> np.ndarray:
    """Shortens the time effects first, then the longest. Each keeps its first rows, unpenalised ones by choice."""
    shown, sizes = np.ones(len(table), bool), table.effect.value_counts()
    status = table.get("status", pd.Series("ok", table.index))
    rank = (status.str.startswith("shrunk") + 2 * status.str.startswith("set to 0")).to_numpy()
    for effect in sorted(sizes.index[sizes > 2 * _KEPT], key=lambda name: name not in ("age", "season", "calendar")):
        if shown.sum() > _LONGEST:
            rows = np.flatnonzero(table.effect == effect)
            by_rank = rows[np.argsort(rank[rows], kind="stable")]
            shown[by_rank[_KEPT:]] = False
    return shown


def footnotes(summary: Summary) -> list[str]:
    lines = [f"Reference for {effect}: {reference}" for effect, reference in summary.references.items()]
    lines += summary.cautions or []
    if summary.interval != "wald":
        lines.append(f"Intervals: {summary.interval}")
    lines += dispersion_lines(summary)
    if summary.firth:
        lines.append(f"With Firth's penalty: penalised log-likelihood {summary.log_likelihood:.2f}")
    elif summary.log_likelihood is not None:
        aic = HIDDEN if summary.aic is None else f"{summary.aic:.2f}"
        lines.append(f"Log-likelihood {summary.log_likelihood:.2f}, AIC {aic}")
    for row in summary.penalties.itertuples():
        lines.append(f"Penalty on {row.effect}: {row.kind}, strength {row.strength:.3g}, {row.df:.1f} effective df")
    if any(row.kind == "roughness" for row in summary.penalties.itertuples()):
        lines.append(f"{FLATTENED_PEAK} Check the height of a peak with windows.")
    for row in summary.tests.itertuples():
        lines.append(f"{row.test}: chi-squared {row.statistic:.2f} on {row.df} df, p {p_text(row.p_value)}")
    return lines


def notes(summary: Summary) -> list[Block]:
    """The tables that follow that of the terms."""

    def cell(value: object) -> str:
        if not isinstance(value, float):
            return str(value)
        return "-" if math.isnan(value) else f"{value:.2f}"

    def grid(note: pd.DataFrame) -> Grid:
        cells = {str(name): list(map(cell, note[name])) for name in note}
        return Grid(cells, tuple(note.select_dtypes(exclude="number")))

    blocks = [block for name, note in summary.notes.items() for block in (Heading(name.capitalize()), grid(note))]
    return blocks + cumulative_ratios(summary)


def attrition(table: pd.DataFrame) -> Grid:
    left_out = {
        name.replace("_", " "): [total_text(count) if count else "" for count in table[name]]
        for name in table.columns[3:]
    }
    return Grid(remaining_cells(table) | left_out, ("",))


def bootstrap(result: BootstrapRecord, level: float, whole: bool = False) -> list[Block]:
    counts = f"{result['replicates']:,} replicates, {total_text(result['failed'])} failed, seed {result['seed']}"
    return [Heading(f"Bootstrap, {result['interval']} intervals: {counts}"), *terms(result["terms"], level, whole)]


def checks(table: pd.DataFrame, measures: bool = False) -> list[Block]:
    subjects = [": ".join(filter(None, [row.effect, row.label])) for row in table.itertuples()]
    names = [f"{check} ({subject})" if subject else check for check, subject in zip(table.check, subjects, strict=True)]
    columns = {
        "check": names,
        "verdict": list(table.verdict),
        "figure": starred(table, ["" if math.isnan(figure) else ratio_text(figure) for figure in table.figure]),
        "95% interval": list(map(interval_text, table.lower, table.upper)),
        "passes if": list(table.threshold),
        "what the figure is": list(table.measure) if measures else [],
    }
    lines = [
        f"Not checked, {name}: {row.reason}" if row.reason else f"Failed, {name}: {row.remedy}"
        for name, row in zip(names, table.itertuples(), strict=True)
        if row.verdict != "pass"
    ]
    if "masked" in table and table.masked.any():
        lines.append(f"{HIDDEN} Masked: the figure rests on a small count.")
    return [Grid(columns, tuple(columns.keys() - {"figure"})), Lines(lines)]


def attributable(table: pd.DataFrame, level: float) -> list[Block]:
    def number(value: float) -> str:
        if math.isnan(value):
            return ""
        return f"{value:,.1f}" if abs(value) >= 1 or not value else f"{value:.2g}"

    def cell(value: float, lower: float, upper: float) -> str:
        interval = "" if math.isnan(lower + value) else f" ({number(lower)}, {number(upper)})"
        return number(value) + interval

    def with_interval(name: str) -> list[str]:
        rows = table[[name, f"{name}_lower", f"{name}_upper"]].itertuples(index=False) if name in table else []
        return starred(table, [cell(*row) for row in rows])

    cells = term_cells(table.assign(lower=math.nan, upper=math.nan), level)
    note = {"note": cells.pop("note", [])}
    cells |= {"attributable": with_interval("attributable"), "per million doses": with_interval("per_million")} | note
    heading = Heading(f"Attributable events, with {100 * level:g}% intervals")
    advice = "Each row counts an event once. An event may be in several rows, so use the totals and do not add rows up."
    has_total = table.label.str.endswith("all windows").any()
    return [heading, Grid(cells, ("effect", "term", "note")), Lines([advice] if has_total else [])]


def simulation(table: pd.DataFrame) -> list[Block]:
    def cell(value: float, error: float) -> str:
        size = abs(value) if math.isnan(error) else error
        decimals = math.ceil(-math.log10(size)) if 1e-12 < size < 1e-3 else 3
        if math.isnan(value):
            return "-"
        error_text = "" if math.isnan(error) else f" ({error:.{decimals}f})"
        return f"{value:.{decimals}f}{error_text}"

    columns = {"analysis": list(table.analysis)} if "analysis" in table and table.analysis.nunique() > 1 else {}
    columns |= {"effect": list(table.effect), "label": list(table.label)}
    columns["true"] = [cell(true, math.nan) for true in table.true]
    for name in table.filter(["bias", "empirical_se", "mean_se", "coverage", "power", "lr_power"]):
        columns[name] = list(map(cell, table[name], table[f"{name}_mcse"]))
    for name in table.filter(["infinite", "missing", "failed"]):
        columns[name] = [f"{count:,}" if count else "" for count in table[name]]
    return [Grid(columns, ("analysis", "effect", "label")), Lines(["Log scale; Monte Carlo errors in brackets."])]
