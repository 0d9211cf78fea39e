"""The page that puts our simulation results beside the printed ones."""

import textwrap
from collections import Counter
from collections.abc import Iterable, Sequence

from sccsjax.engine.placement.progress import progress_bar
from sccsjax.papers import case_time_control, diagonal, event_dependent, rare_outcome
from sccsjax.papers.comparison import TOLERANCE, Cell, Run, Table
from sccsjax.settings import one_of, whole_number

TABLES = {
    table.name: table
    for paper in (diagonal, rare_outcome, case_time_control, event_dependent)
    for table in paper.TABLES
}

_INTRODUCTION = f"""\
A table is named after its paper and its number there. `diagonal` is the paper on within-individual dependence in
case series, `rare` is Whitaker, Steer and Farrington's on how rare an outcome has to be, and `case-time-control` is
Allison and Christakis's. [Simulation](simulation.md) describes the generators.

Each cell has our value, then the printed one in brackets. It **differs**, and is in bold, if the two are further apart
than {TOLERANCE} standard errors of their difference plus the paper's rounding. That allows for the Monte Carlo error on
both sides, and about 3 cells in 1,000 exceed it by chance.

Name tables to run only those. `--replicates N` replaces the papers' numbers of samples, and gives the one large sample
of a bias table 100 N pairs.
"""


def page(names: Sequence[str], replicates: int | None, seed: int) -> str:
    """`names` are tables or whole papers. None is all."""
    for name in names:
        one_of(name, [*TABLES, "diagonal", "rare"], "a table")
    chosen = [table for name, table in TABLES.items() if not names or {name, name.rpartition("-")[0]} & set(names)]
    run = Run(None if replicates is None else whole_number(replicates, 10, "replicates"), whole_number(seed, 0, "seed"))
    results = []
    with progress_bar(len(chosen), "tables") as bar:
        for table in chosen:
            results.append((table, table.cells(run)))
            bar.update()
    command = ["sccsjax reproduce", *names, *([f"--replicates {replicates}"] if replicates else []), f"--seed {seed}"]
    size = (
        f"{replicates:,} replicates instead of the numbers stated"
        if replicates
        else "the papers' cell_names sample sizes"
    )
    header = ["Table", "Cells", "Differ", "Largest difference", "Where they differ"]
    parts = [
        "# The papers' simulations, reproduced\n",
        f"`{' '.join(command)}` wrote this page, with {size}.\n",
        _INTRODUCTION,
        _markdown(header, [_summary(*result) for result in results]),
        *(_section(*result) for result in results),
    ]
    return "\n".join(parts)


def _summary(table: Table, cells: list[Cell]) -> list[str]:
    compared, differing = [cell for cell in cells if cell.compared], [cell for cell in cells if cell.differs]
    largest = max(abs(cell.ours.value - float(cell.printed)) for cell in compared)
    counts = [str(len(compared)), str(len(differing)), f"{largest:.3f}"]
    return [f"[{table.name}](#{table.name})", *counts, _where(table, differing)]


def _where(table: Table, cells: list[Cell]) -> str:
    """Each of a few cells; or, of many, the names that most of them share."""
    row_names = table.printed.iloc[:, :2]
    names = [
        [*(f"{key}={value}" for key, value in row_names.loc[cell.row].items()), *cell.column.split("; ")]
        for cell in cells
    ]
    if len(cells) <= 3:
        return "; ".join(", ".join(cell_names) for cell_names in names)
    counts = Counter(name for cell_names in names for name in cell_names).most_common()
    return ", ".join(f"{count} at {name}" for name, count in counts if count > 2 / 3 * len(cells)) or "scattered"


def _section(table: Table, cells: list[Cell]) -> str:
    shown = table.printed.copy()
    for cell in cells:
        text = f"{cell.ours.value:z.3f}" + (f" ({cell.printed})" if cell.compared else "")
        shown.loc[cell.row, cell.column] = f"**{text}**" if cell.differs else text
    about = f"{table.about} Our Monte Carlo errors are at most {max(cell.ours.mcse for cell in cells):.2g}."
    return f"## {table.name}\n\n{textwrap.fill(about, 120)}\n\n{_markdown(list(shown), shown.to_numpy())}"


def _markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in [header, ["---"] * len(header), *rows])
