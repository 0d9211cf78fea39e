"""Where a fitted model expects a case's event: the chance that it falls in any given period."""

import numpy as np
from jaxtyping import Float, Int

from sccsjax.arrays import Theta
from sccsjax.data.cohort import Cohort, shifted
from sccsjax.data.periods import Periods, axis_position, intersect
from sccsjax.design.design import Design
from sccsjax.packing.grid import Grid
from sccsjax.packing.layout import Layout
from sccsjax.packing.patterns import as_scipy
from sccsjax.packing.timeline import Cut


def event_chances(design: Design, cohort: Cohort, theta: Theta, periods: Periods) -> Float[np.ndarray, " periods"]:
    """Each period's share of its case's rate over all of observation. Periods may overlap, and need no order."""
    layout = Layout.of(design.centred(cohort), cohort)
    layout.count_cuts(cohort)
    cut = Cut(layout, cohort, may_be_sparse=True)
    row, segments = cut.observed()
    pattern_rate = np.exp(as_scipy(cut.matrices.pattern, len(layout.pattern_terms)) @ theta[layout.pattern_terms])
    cell_rate = np.exp(layout.tabled.basis @ theta[layout.grid_terms])[layout.grid.level]
    offset, segment_starts = layout.tabled.offset(cohort), axis_position(segments.case, segments.start)

    def expected(pieces: Periods) -> np.ndarray:
        """In pieces that each lie within one segment."""
        segment = np.searchsorted(segment_starts, axis_position(pieces.case, pieces.start), "right") - 1
        start, stop = (shifted(time, pieces.case, offset) for time in pieces[1:])
        return pattern_rate[cut.segments.pattern[row[segment]]] * _integral(layout.grid, cell_rate, start, stop)

    source, pieces = intersect(periods, segments)
    in_case = np.bincount(segments.case, expected(segments), len(cohort))
    return np.bincount(source, expected(pieces) / in_case[pieces.case], len(periods.case))


def _integral(grid: Grid, cell_rate: np.ndarray, start: np.ndarray, stop: np.ndarray) -> Float[np.ndarray, " periods"]:
    """Of a rate that is constant in each cell, from each start to its stop."""
    first, last, lines = grid.cell(start), grid.cell(stop - 1), grid.lines
    total = cell_rate[first] * (np.minimum(stop, lines[first + 1]) - start)
    long = np.flatnonzero(last > first)
    between = _sums_of_runs(cell_rate * np.diff(lines), first[long] + 1, last[long] - first[long] - 1)
    total[long] += between + cell_rate[last[long]] * (stop[long] - lines[last[long]])
    return total


def _sums_of_runs(values: np.ndarray, first: Int[np.ndarray, " runs"], count: Int[np.ndarray, " runs"]) -> np.ndarray:
    """From sums of 1, 2, 4, ... values. A difference of cumulative sums would lose a low rate after a high one."""
    total = np.zeros(len(first))
    for bit in range(int(count.max(initial=0)).bit_length()):
        step = count & (1 << bit)
        total += np.where(step, values.take(first, mode="clip"), 0)
        first, values = first + step, values[: -(1 << bit)] + values[1 << bit :]
    return total
