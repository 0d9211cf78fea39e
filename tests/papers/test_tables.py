"""Rows of the papers' tables with few replicates, within the Monte Carlo errors."""

import numpy as np
import pandas as pd
import pytest

from sccsjax.cli import run
from sccsjax.papers.case_time_control import logistic
from sccsjax.papers.comparison import Figure, Run
from sccsjax.papers.reproduction import TABLES

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "replicates", "row", "columns"),
    [
        ("diagonal-1", 1000, 0, "δ=0.15; exp(θ)=10"),
        ("diagonal-3", 200, 4, "δ=0.25; N=100"),
        ("diagonal-7", 200, 7, "δ=0.15; N=100"),
        ("rare-5", 128, 17, ""),
        ("event-dependent-exposure", 200, 1, "event-dependent; coverage"),
    ],
)
def test_printed_cells_reproduce(name, replicates, row, columns):
    table, quick = TABLES[name], Run(replicates, seed=1)
    cells = [table.cell(quick, row, column) for column in table.printed.columns[2:] if column.startswith(columns)]
    assert cells
    assert not [cell for cell in cells if cell.differs]


def test_a_cell_differs_beyond_both_errors_and_the_rounding():
    figure = Figure(0.5, 0.01, 1000, 1000)  # 3 * sqrt(2) * 0.01 = 0.0424
    assert [figure.differs(printed) for printed in ("0.542", "0.543", "0.54", "0.55")] == [False, True, False, True]
    always = Figure(1, 0, 1000, 1000, is_share=True)
    assert [always.differs(printed) for printed in ("1.000", "0.998", "0.980")] == [False, False, True]


def test_ordinary_logistic_regression_gives_each_replicates_odds_ratio():
    counts = [10, 20, 30, 15, 8, 4, 6, 9]
    cell = np.repeat(np.arange(8), counts)
    estimates, errors, failed = logistic(pd.DataFrame({"died": cell % 2, "x": cell // 2 % 2}), cell // 4, ["x"])
    np.testing.assert_allclose(estimates[:, 0], np.log([10 * 15 / (20 * 30), 8 * 9 / (4 * 6)]))
    np.testing.assert_allclose(errors[:, 0] ** 2, (1 / np.reshape(counts, (2, 4))).sum(1), rtol=1e-5)
    assert not failed.any()


def test_the_command_writes_a_page(tmp_path, capsys):
    assert run(["reproduce", "diagonal-2", "--replicates", "200", "--output", str(tmp_path / "page.md")]) == 0
    page = (tmp_path / "page.md").read_text(encoding="utf-8")
    assert "| [diagonal-2](#diagonal-2) | 16 |" in page
    assert "(0.147)" in page
    assert run(["reproduce", "diagonal-12"]) == 2
    assert "diagonal-12" in capsys.readouterr().err
