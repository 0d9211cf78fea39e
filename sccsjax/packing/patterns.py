"""The design matrix of a shard's patterns: dense, or sparse where there are very many exposures."""

from typing import TYPE_CHECKING, Generic, NamedTuple

import numpy as np
from jaxtyping import Float, UInt

from sccsjax import limits
from sccsjax.arrays import ArrayType
from sccsjax.engine.sums.chunks import padded, power_of_two
from sccsjax.packing.layout import Layout
from sccsjax.packing.segments import Segments

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_LARGEST_DENSE = 1 << 22


class Sparse(NamedTuple, Generic[ArrayType]):
    """The entries that are not 0, sorted by row, and then zeros."""

    row: UInt[ArrayType, " entries"]
    column: UInt[ArrayType, " entries"]
    value: Float[ArrayType, " entries"]
    every_row: Float[ArrayType, "rows 0"]
    """Empty, and as long as the matrix, so that kernels know its size."""
    every_term_of_a_case: Float[ArrayType, "terms 0"]
    """Likewise, at least as long as the most terms that any one case has."""


PatternMatrix = np.ndarray | Sparse[np.ndarray]


def pattern_rows(matrix: PatternMatrix) -> int:
    return len(matrix.every_row if isinstance(matrix, Sparse) else matrix)


def pattern_matrix(layout: Layout, segments: Segments, *, may_be_sparse: bool) -> PatternMatrix:
    """A pattern's row is the sum of its levels' rows, followed by the products of some columns."""
    rows = power_of_two(segments.patterns, 16)
    cells = max(rows, len(segments.members.level)) * sum(len(layer.terms) for layer in layout.layers)
    left, right = np.array(layout.design.products, int).reshape(-1, 2).T
    if may_be_sparse and layout.layers and (cells > _LARGEST_DENSE or len(layout.design.terms) > limits.PARAMETERS):
        return _sparse_matrix(layout, segments, rows, left, right)
    return _dense_matrix(layout.level_basis, segments, rows, left, right)


def _dense_matrix(basis: np.ndarray, segments: Segments, rows: int, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    cells = segments.patterns * basis.shape[1]
    limits.check(cells, limits.PATTERN_CELLS, "patterns times parameters", "Use fewer windows or wider groups.")
    matrix = np.zeros((rows, basis.shape[1]))
    np.add.at(matrix, segments.members.pattern, basis[segments.members.level])
    return np.c_[matrix, matrix[:, left] * matrix[:, right]]


def _sparse_matrix(
    layout: Layout, segments: Segments, rows: int, left: np.ndarray, right: np.ndarray
) -> Sparse[np.ndarray]:
    from scipy import sparse

    basis = sparse.block_diag([sparse.csr_array(layer.basis) for layer in layout.layers], format="csr")
    members = segments.members
    matrix = sparse.csr_array((np.ones(len(members.level)), tuple(members)), (rows, basis.shape[0])) @ basis
    if len(left):
        matrix = sparse.hstack([matrix, matrix[:, left] * matrix[:, right]], format="csr")
    matrix.eliminate_zeros()
    row_starts = np.r_[segments.first, len(segments.pattern)]
    by_case = sparse.csr_array((np.ones(row_starts[-1]), segments.pattern, row_starts), (len(segments.first), rows))
    most_terms = np.diff((by_case @ abs(matrix)).indptr).max()
    entries = matrix.tocoo()
    size = power_of_two(entries.nnz)
    return Sparse(
        row=np.r_[entries.row, np.full(size - entries.nnz, rows - 1)].astype(np.uint32),
        column=padded(entries.col.astype(np.uint32), size),
        value=padded(entries.data, size),
        every_row=np.zeros((rows, 0)),
        every_term_of_a_case=np.zeros((power_of_two(most_terms, 4), 0)),
    )


def as_scipy(matrix: PatternMatrix, columns: int) -> "csr_array":
    from scipy import sparse

    if isinstance(matrix, Sparse):
        return sparse.csr_array((matrix.value, (matrix.row, matrix.column)), (len(matrix.every_row), columns))
    return sparse.csr_array(matrix)


def column_totals(weight: np.ndarray, matrix: PatternMatrix, columns: int) -> np.ndarray:
    """weight @ matrix. The weights may stop short of the last rows."""
    weight = padded(weight, pattern_rows(matrix))
    if isinstance(matrix, Sparse):
        return np.bincount(matrix.column, weight[matrix.row] * matrix.value, columns)
    return weight @ matrix
