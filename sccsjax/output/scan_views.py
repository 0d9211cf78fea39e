"""A scan's result as text and as JSON."""

import json
from typing import NamedTuple

import pandas as pd

from sccsjax.output.blocks import Block, Grid, Heading, Lines
from sccsjax.output.json_rows import FORMAT_VERSION, records
from sccsjax.output.number_text import count_text, p_text, ratio_text
from sccsjax.settings import in_words


class ScanRecord(NamedTuple):
    exposure: str
    method: str
    cases: int
    events: int
    days: tuple[int, int]
    lengths: tuple[int, int]
    searched: int
    min_events: int
    adjusted_for: list[str]
    replicates: int
    seed: int
    p_value: float
    windows: pd.DataFrame
    distinct: pd.DataFrame
    """The best that share no day."""
    attrition: pd.DataFrame
    cautions: list[str]


def printed(scan: ScanRecord) -> list[Block]:
    best, others = scan.windows.iloc[0], scan.distinct[1:].query("search_statistic > 0")
    verdict = f"Best window: days {best['first']} to {best['last']}, {p_words(scan.p_value)} allowing for the search."
    if best.search_statistic == 0:
        verdict = f"No window has more events than expected, among those with {scan.min_events:,} or more."
    lengths = " to ".join(map(str, dict.fromkeys(scan.lengths)))
    design = [
        f"Windows of {lengths} days within days {scan.days[0]} to {scan.days[1]}: {scan.searched:,} searched.",
        f"Adjusted for {in_words(scan.adjusted_for) or 'nothing'}, in the model {scan.method}.",
        f"{scan.replicates:,} replicates, seed {scan.seed}.",
    ]
    size = f"{scan.cases:,} case{'s' * (scan.cases != 1)}, {scan.events:,} event{'s' * (scan.events != 1)}"
    blocks: list[Block] = [Heading(f"Scan after {scan.exposure}: {size}")]
    blocks += [Lines([verdict]), _grid(scan.windows, bool(scan.adjusted_for))]
    if len(others):
        blocks += [Heading("The best of the other days"), _grid(others, bool(scan.adjusted_for))]
    return [*blocks, Lines([*scan.cautions, *design])]


def p_words(p_value: float) -> str:
    return f"p = {p_text(p_value)}".replace("= <", "< ")


def _grid(table: pd.DataFrame, is_adjusted: bool) -> Grid:
    def figures(column: str, decimals: int) -> list[str]:
        return ["" if pd.isna(value) else f"{value:,.{decimals}f}" for value in table[column]]

    columns = {
        "days": [f"{first} to {last}" for first, last in zip(table["first"], table["last"], strict=True)],
        "events": list(map(count_text, table.events)),
        "expected": figures("expected", 1),
        "ratio": list(map(ratio_text, table.ratio)),
        "excess": figures("excess", 1),
        "log-likelihood ratio": figures("log_likelihood_ratio", 2),
        "in the search": figures("search_statistic", 2) if is_adjusted else [],
        "p": list(map(p_text, table.p_value)),
        "note": ["" if status == "ok" else status for status in table.status],
    }
    return Grid({header: cells for header, cells in columns.items() if cells}, ("days", "note"))


def dumps(scan: ScanRecord) -> str:
    """What `--json` prints."""
    fields = {name: records(v) if isinstance(v, pd.DataFrame) else v for name, v in scan._asdict().items()}
    return json.dumps({"format_version": FORMAT_VERSION} | fields, indent=2)
