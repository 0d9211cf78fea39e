"""Packing a case series into the arrays of the cumulative-table likelihood."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from sccsjax.data.cohort import Cohort, shifted
from sccsjax.data.periods import concatenate
from sccsjax.design.design import Design
from sccsjax.design.grid import Edges
from sccsjax.design.patterns import column_totals, pattern_matrix, pattern_rows
from sccsjax.design.segments import segment
from sccsjax.design.windows import Spans
from sccsjax.engine.chunks import Block, narrow, pack, padded, power_of_two, rows_of


class Matrices(NamedTuple):
    """The design matrices of the two small tables, and the parameters that their columns stand for."""

    pattern: Any  # (patterns, pattern terms); may be Sparse
    pattern_terms: Any
    grid: Any  # (cells, grid terms); None if each cell has a parameter of its own
    grid_terms: Any
    length: Any  # (cells,)


class Timelines(NamedTuple):
    edges: Edges  # (units, segments + 1)
    pattern: Any  # (units, segments)
    count: Any  # (units,): the number of events


class Events(NamedTuple):
    pattern: Any  # (units,)
    cell: Any  # (units,)


class Tally(NamedTuple):
    """For each term. The events are the sufficient statistic."""

    events: np.ndarray
    time_at_risk: np.ndarray


class Cut:
    """One shard, cut into segments. `exposed` replaces the spans that the exposures would give."""

    def __init__(
        self, design: Design, cohort: Cohort, exposed: Sequence[Spans] = (), *, may_be_sparse: bool = False
    ) -> None:
        self.design, self.cohort = design, cohort
        spans = [*exposed, *(layer.spans(cohort) for layer in design.layers[len(exposed) :])]
        firsts = np.cumsum([0, *(len(layer.basis) for layer in design.layers)])
        spans[1:] = [own._replace(level=own.level + first) for own, first in zip(spans[1:], firsts[1:], strict=False)]
        everything = concatenate(spans) if spans else Spans(*np.zeros((4, 0), np.int64))
        repeats = any(layer.repeats for layer in design.layers)
        self.segments = segment(cohort.spells, everything, int(firsts[-1]), cohort.events, repeats=repeats)
        self.offset, self._may_be_sparse = design.main.offset(cohort), may_be_sparse

    @cached_property
    def matrices(self) -> Matrices:
        design, grid = self.design, self.design.grid
        pattern = pattern_matrix(design, self.segments, may_be_sparse=self._may_be_sparse)
        pattern_terms = np.delete(np.arange(len(design.terms)), design.grid_terms)
        basis = padded(design.main.basis[grid.level], grid.rows)
        return Matrices(pattern, pattern_terms, basis, design.grid_terms, padded(grid.length, grid.rows))

    @cached_property
    def pattern(self) -> np.ndarray:
        return narrow(self.segments.pattern, pattern_rows(self.matrices.pattern))

    @cached_property
    def edges(self) -> Edges:
        time, size = self.segments.time, self.segments.size
        return self.design.grid.locate(time if self.offset is None else time + self.offset.repeat(size))

    @cached_property
    def events(self) -> Events:
        (case, day), grid = self.cohort.events, self.design.grid
        return Events(
            self.pattern[self.segments.event_row], narrow(grid.cell(shifted(day, case, self.offset)), grid.rows)
        )

    @property
    def widths(self) -> np.ndarray:
        """Windows come in pairs of edges, and observation adds two more."""
        return power_of_two(self.segments.size - 2, 4) + 2

    def rows(self, units: np.ndarray, width: int) -> np.ndarray:
        """Padding repeats a case's last edge, where its observation has ended."""
        return rows_of(self.segments.first[units], self.segments.size[units], width)

    def timelines(self, units: np.ndarray, width: int, count: np.ndarray) -> Timelines:
        rows, (cell, fraction) = self.rows(units, width), self.edges
        edges = Edges(cell.take(rows), None if fraction is None else fraction.take(rows))
        return Timelines(edges, self.pattern.take(rows)[:, :-1], count[units].astype(np.int32))

    def timeline_blocks(self, count: np.ndarray, cost: int = 1) -> list[Block]:
        """A likelihood whose segments `cost` several times the usual gets smaller chunks."""
        build = partial(self.timelines, count=count)
        return pack(np.arange(len(self.cohort)), self.widths, build, lambda width: cost * width)

    def event_blocks(self) -> list[Block]:
        pattern, cell = self.events
        return pack(self.cohort.events.case, 4, lambda units, _: Events(pattern[units], cell[units]))

    def tally(self) -> Tally:
        cohort, segments, matrices = self.cohort, self.segments, self.matrices
        weight, (case, *spell) = cohort.cases.weight, cohort.spells

        def by_term(in_pattern: np.ndarray, in_cell: np.ndarray) -> np.ndarray:
            totals = np.zeros(len(self.design.terms))
            totals[matrices.pattern_terms] = column_totals(in_pattern, matrices.pattern, len(matrices.pattern_terms))
            totals[matrices.grid_terms] = padded(in_cell, len(matrices.grid)) @ matrices.grid
            return totals

        lengths = np.diff(segments.time) * weight.repeat(segments.size)[:-1]
        start, stop = (shifted(time, case, self.offset) for time in spell)
        in_cells = self.design.grid.time_in_cells(start, stop, weight[case])
        return Tally(
            by_term(*(np.bincount(index, weight[cohort.events.case]) for index in self.events)),
            by_term(np.bincount(segments.pattern[:-1], lengths) / cohort.clock.ticks, in_cells),
        )
