"""The layout of what a model on strata reports beside its terms."""

import pandas as pd

from sccsjax.output.blocks import Block, Grid, Heading
from sccsjax.output.number_text import p_text
from sccsjax.output.summary import Summary
from sccsjax.output.table_text import term_figures
from sccsjax.settings import number_text


def dispersion_lines(summary: Summary) -> list[str]:
    if (figures := summary.dispersion) is None:
        return []
    line = f"Pearson's dispersion {figures['pearson']:.3f}"
    if "df" in figures:
        line += f" on {figures['df']:,.0f} df"
        line += f"; residuals from {figures['least_residual']:.2f} to {figures['greatest_residual']:.2f}"
    if "autocorrelation" in figures:
        line += f"; correlation of residuals a day apart {figures['autocorrelation']:.3f}"
    return [line]


def cumulative_ratios(summary: Summary) -> list[Block]:
    return [
        block for effect, table in (summary.cumulative or {}).items() for block in _ratios(effect, table, summary.level)
    ]


def _ratios(effect: str, table: pd.DataFrame, level: float) -> list[Block]:
    """With several values, only the sums over all lags."""
    first, last = table.lag.min(), table.lag.max()
    heading = f"Ratios of {effect} against {number_text(table.reference.iloc[0])}"
    if table.value.nunique() > 1:
        table = table[table.lag == last]
    figures = term_figures(table)
    cells = {
        "level": list(table.get("label", [])),
        "value": list(map(number_text, table.value)),
        "lags": [f"{first} to {lag}" if lag > first else f"{lag}" for lag in table.lag] if first or last else [],
        "ratio": [ratio for ratio, _ in figures],
        f"{100 * level:g}% interval": [interval for _, interval in figures],
        "p": list(map(p_text, table.p_value)),
    }
    grid = Grid(cells, ("level", "lags", f"{100 * level:g}% interval"))
    return [Heading(heading + ", cumulative over lags" * bool(last > first)), grid]
