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
    """The entries that are not 0, sorted by row."""

    row: UInt[ArrayType, " entries"]
    column: UInt[ArrayType, " entries"]
    value: Float[ArrayType, " entries"]
    every_row: Float[ArrayType, "rows 0"]
    """Empty, and as long as the matrix, so that kernels know its size."""


PatternMatrix = np.ndarray | Sparse[np.ndarray]


def pattern_rows(matrix: PatternMatrix) -> int:
    return len(matrix.every_row if isinstance(matrix, Sparse) else matrix)


def pattern_matrix(layout: Layout, segments: Segments, *, may_be_sparse: bool) -> PatternMatrix:
    """A pattern's row is the sum of its levels' rows, followed by the products of some columns."""
    rows = power_of_two(segments.patterns, 16)
    cells = max(rows, len(segments.members.level)) * layout.level_basis.shape[1]
    build = _sparse_matrix if may_be_sparse and cells > _LARGEST_DENSE else _dense_matrix
    left, right = np.array(layout.design.products, int).reshape(-1, 2).T
    return build(layout.level_basis, segments, rows, left, right)


def _dense_matrix(basis: np.ndarray, segments: Segments, rows: int, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    cells = segments.patterns * basis.shape[1]
    limits.check(cells, limits.PATTERN_CELLS, "patterns times parameters", "Use fewer windows or wider groups.")
    matrix = np.zeros((rows, basis.shape[1]))
    np.add.at(matrix, segments.members.pattern, basis[segments.members.level])
    return np.c_[matrix, matrix[:, left] * matrix[:, right]]


def _sparse_matrix(
    basis: np.ndarray, segments: Segments, rows: int, left: np.ndarray, right: np.ndarray
) -> Sparse[np.ndarray]:
    from scipy import sparse

    membership = sparse.csr_array((np.ones(len(segments.members.level)), tuple(segments.members)), (rows, len(basis)))
    matrix = membership @ sparse.csr_array(basis)
    entries = sparse.hstack([matrix, matrix[:, left] * matrix[:, right]], format="csr").tocoo()
    size = power_of_two(entries.nnz)
    row = np.r_[entries.row, np.full(size - entries.nnz, rows - 1)].astype(np.uint32)
    return Sparse(row, padded(entries.col.astype(np.uint32), size), padded(entries.data, size), np.zeros((rows, 0)))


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
