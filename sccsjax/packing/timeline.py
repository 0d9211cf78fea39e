"""Packing a case series into the arrays of the cumulative-table likelihood."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Generic, NamedTuple

import numpy as np
from jaxtyping import Float, Int, Integer, UInt

from sccsjax.arrays import ArrayType
from sccsjax.data.cohort import Cohort, shifted
from sccsjax.data.periods import Periods, Spans, concatenate, take
from sccsjax.engine.sums.chunks import Block, narrow, one_width_if_few, pack, padded, power_of_two, rows_of
from sccsjax.packing.grid import Edges
from sccsjax.packing.layout import Layout
from sccsjax.packing.patterns import Sparse, column_totals, pattern_matrix, pattern_rows
from sccsjax.packing.segments import segment

_EVENT_SLOTS = 4


class Matrices(NamedTuple, Generic[ArrayType]):
    """The design matrices of the two small tables, and the parameters that their columns stand for."""

    pattern: Float[ArrayType, "patterns pattern_terms"] | Sparse[ArrayType]
    pattern_terms: Int[ArrayType, " pattern_terms"]
    grid: Float[ArrayType, "cells grid_terms"] | None
    """None if each cell has a parameter to itself."""
    grid_terms: Int[ArrayType, " grid_terms"]
    length: Float[ArrayType, " cells"]

    @property
    def dense_pattern(self) -> ArrayType:
        assert not isinstance(self.pattern, Sparse)
        return self.pattern

    @property
    def grid_basis(self) -> ArrayType:
        assert self.grid is not None
        return self.grid


class Timelines(NamedTuple, Generic[ArrayType]):
    edges: Edges[ArrayType]
    """One more than the segments."""
    pattern: UInt[ArrayType, "units segments"]
    n_events: Int[ArrayType, " units"]


class Events(NamedTuple, Generic[ArrayType]):
    pattern: UInt[ArrayType, " units"]
    cell: UInt[ArrayType, " units"]


class Tally(NamedTuple):
    events: Float[np.ndarray, " terms"]
    """The sufficient statistic."""
    time_at_risk: Float[np.ndarray, " terms"]


class Cut:
    """One shard, cut into segments. `exposed` replaces the spans that the first exposures would give."""

    def __init__(
        self, layout: Layout, cohort: Cohort, exposed: Sequence[Spans] = (), *, may_be_sparse: bool = False
    ) -> None:
        self.layout, self.cohort = layout, cohort
        self._offset, self._may_be_sparse = layout.tabled.offset(cohort), may_be_sparse
        spans = [*exposed, *(layer.spans(cohort) for layer in layout.layers[len(exposed) :])]
        *first_levels, levels = np.cumsum([0, *(layer.levels for layer in layout.layers)]).tolist()
        numbered = [
            of_layer._replace(level=of_layer.level + first) if first else of_layer
            for of_layer, first in zip(spans, first_levels, strict=True)
        ]
        all_spans = concatenate(numbered) if numbered else Spans(*np.zeros((4, 0), np.int64))
        repeats = any(layer.repeats for layer in layout.layers)
        self.segments = segment(cohort.spells, all_spans, levels, cohort.events, repeats=repeats)

    @cached_property
    def matrices(self) -> Matrices[np.ndarray]:
        layout, grid = self.layout, self.layout.grid
        return Matrices(
            pattern=pattern_matrix(layout, self.segments, may_be_sparse=self._may_be_sparse),
            pattern_terms=layout.pattern_terms,
            grid=padded(layout.tabled.basis[grid.level], grid.rows),
            grid_terms=layout.grid_terms,
            length=padded(grid.length, grid.rows),
        )

    @cached_property
    def pattern(self) -> UInt[np.ndarray, " rows"]:
        return narrow(self.segments.pattern, pattern_rows(self.matrices.pattern))

    @cached_property
    def edges(self) -> Edges[np.ndarray]:
        time, size = self.segments.time, self.segments.size
        return self.layout.grid.locate(time if self._offset is None else time + self._offset.repeat(size))

    @cached_property
    def events(self) -> Events[np.ndarray]:
        (case, day), grid = self.cohort.events, self.layout.grid
        cell = grid.cell(shifted(day, case, self._offset))
        return Events(self.pattern[self.segments.event_row], narrow(cell, grid.rows))

    @property
    def widths(self) -> Int[np.ndarray, " cases"]:
        """Windows come in pairs of edges, and observation adds two more."""
        return power_of_two(self.segments.size - 2, 4) + 2

    def observed(self) -> tuple[Int[np.ndarray, " segments"], Periods]:
        """The rows of the segments that are observed, and their periods."""
        segments = self.segments
        row = np.flatnonzero(segments.pattern)
        case = np.arange(len(self.cohort)).repeat(segments.size)[row]
        return row, Periods(case, segments.time[row], segments.time[row + 1])

    def rows(self, cases: Int[np.ndarray, " units"], width: int) -> Int[np.ndarray, "units width"]:
        """Padding repeats a case's last edge, where its observation has ended."""
        return rows_of(self.segments.first[cases], self.segments.size[cases], width)

    def timelines(
        self, cases: Int[np.ndarray, " units"], width: int, count: Integer[np.ndarray, " cases"]
    ) -> Timelines[np.ndarray]:
        rows, (cell, fraction) = self.rows(cases, width), self.edges
        edges = Edges(cell.take(rows), None if fraction is None else fraction.take(rows))
        return Timelines(edges, self.pattern.take(rows)[:, :-1], count[cases].astype(np.int32))

    def timeline_blocks(self, count: Integer[np.ndarray, " cases"], cost: int = 1) -> list[Block]:
        """A likelihood whose segments `cost` several times the usual gets smaller chunks."""
        build = partial(self.timelines, count=count)
        return pack(np.arange(len(self.cohort)), one_width_if_few(self.widths, cost), build, lambda width: cost * width)

    def event_blocks(self) -> list[Block]:
        return pack(self.cohort.events.case, _EVENT_SLOTS, lambda units, _: take(self.events, units))

    def tally(self) -> Tally:
        cohort, segments, (case, start, stop) = self.cohort, self.segments, self.cohort.spells
        weight = cohort.cases.weight
        event_weight = weight[cohort.events.case]
        events_in_pattern = np.bincount(self.events.pattern, event_weight)
        events_in_cell = np.bincount(self.events.cell, event_weight)
        weighted_ticks = np.subtract(segments.time[1:], segments.time[:-1], dtype=float)
        if (weight != 1).any():
            weighted_ticks *= weight.repeat(segments.size)[:-1]
        time_in_pattern = np.bincount(segments.pattern[:-1], weighted_ticks) / cohort.clock.ticks
        start, stop = shifted(start, case, self._offset), shifted(stop, case, self._offset)
        time_in_cell = self.layout.grid.time_in_cells(start, stop, weight[case])
        return Tally(self._by_term(events_in_pattern, events_in_cell), self._by_term(time_in_pattern, time_in_cell))

    def _by_term(self, in_pattern: np.ndarray, in_cell: np.ndarray) -> Float[np.ndarray, " terms"]:
        matrices, totals = self.matrices, np.zeros(len(self.layout.design.terms))
        totals[matrices.pattern_terms] = column_totals(in_pattern, matrices.pattern, len(matrices.pattern_terms))
        totals[matrices.grid_terms] = padded(in_cell, len(matrices.length)) @ matrices.grid_basis
        return totals
