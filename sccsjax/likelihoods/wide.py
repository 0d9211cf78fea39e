"""The derivatives of the case series denominator where patterns are too many for a table of them by cells.

It is the formula of `chain_rule` in SciPy's sparse matrices. XLA has no product of two sparse matrices, and of a
thousand drugs each case has only a few.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Int

from sccsjax.arrays import Theta
from sccsjax.engine.sums.derivatives import Derivatives
from sccsjax.engine.sums.passes import HostPass, WeightedUnits
from sccsjax.packing.patterns import as_scipy
from sccsjax.packing.timeline import Matrices, Timelines

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class ObservedSegments(NamedTuple):
    case: Int[np.ndarray, " segments"]
    pattern: Int[np.ndarray, " segments"]
    rise: "csr_array"
    """Segments by cells. It takes a cumulative table to its rise over each segment."""

    def by_case(self, weight: np.ndarray) -> "csr_array":
        """Cases by segments. It sums the weighted rows of a matrix with a row for each segment."""
        from scipy.sparse import csr_array

        return csr_array((weight, (self.case, np.arange(len(self.case)))))


class SparseChainRule(HostPass):
    def run(self, theta: Theta, shared: Matrices[np.ndarray], groups: list[WeightedUnits]) -> Derivatives[np.ndarray]:
        patterns, grid = as_scipy(shared.pattern, len(shared.pattern_terms)), shared.grid_basis
        segments = _observed_segments([group.units for group in groups], len(grid))
        events = np.concatenate([weight * units.n_events for weight, units in groups])

        covariates = patterns[segments.pattern]
        risk = np.exp(patterns @ theta[shared.pattern_terms])[segments.pattern]
        mass = np.exp(grid @ theta[shared.grid_terms]) * shared.length
        cumulative_slopes = _sum_before(mass[:, None] * grid)
        integral = risk * (segments.rise @ _sum_before(mass))
        denominator = np.bincount(segments.case, integral)

        # sum (n / D) Hessian(D), from the events expected in each segment and in each cell.
        share = (events / denominator)[segments.case]
        in_segment = share * integral
        in_cell = -np.cumsum((share * risk) @ segments.rise) * mass
        beta_beta = covariates.T @ covariates.multiply(in_segment[:, None])
        beta_alpha = covariates.multiply((share * risk)[:, None]).T @ segments.rise @ cumulative_slopes
        alpha_alpha = grid.T @ (in_cell[:, None] * grid)

        # Less sum n m m', with the rows sqrt(n) m.
        root = (np.sqrt(events) / denominator)[segments.case]
        beta_means = segments.by_case(root * integral) @ covariates
        alpha_means = segments.by_case(root * risk) @ segments.rise @ cumulative_slopes
        beta_beta = (beta_beta - beta_means.T @ beta_means).toarray()
        beta_alpha -= beta_means.T @ alpha_means
        alpha_alpha -= alpha_means.T @ alpha_means

        order = np.r_[shared.pattern_terms, shared.grid_terms]
        score, information = np.zeros_like(theta), np.zeros((len(theta), len(theta)))
        score[order] = -np.r_[in_segment @ covariates, in_cell @ grid]
        information[np.ix_(order, order)] = np.block([[beta_beta, beta_alpha], [beta_alpha.T, alpha_alpha]])
        return Derivatives(-events @ np.log(denominator), score, information)


def _sum_before(table: np.ndarray) -> np.ndarray:
    return np.cumsum(table, 0) - table


def _observed_segments(timelines: list[Timelines[np.ndarray]], cells: int) -> ObservedSegments:
    from scipy import sparse

    cases, patterns, rises, first_case = [], [], [], 0
    for units in timelines:
        unit, place = np.nonzero(units.pattern)
        cell = np.c_[units.edges.cell[unit, place], units.edges.cell[unit, place + 1]].astype(np.int32)
        signs = np.tile([-1.0, 1.0], (len(unit), 1))
        if units.edges.fraction is not None:
            ahead = signs * np.c_[units.edges.fraction[unit, place], units.edges.fraction[unit, place + 1]]
            cell, signs = np.c_[cell, cell + 1], np.c_[signs - ahead, ahead]
        row_starts = np.arange(len(unit) + 1) * cell.shape[1]
        rises.append(sparse.csr_array((signs.ravel(), cell.ravel(), row_starts), (len(unit), cells)))
        cases.append(first_case + unit)
        patterns.append(units.pattern[unit, place])
        first_case += len(units.n_events)
    return ObservedSegments(np.concatenate(cases), np.concatenate(patterns), sparse.vstack(rises, format="csr"))
