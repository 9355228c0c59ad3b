"""A vector whose entries are polynomials, of degree two at most, in the entries of other vectors."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from ..storage.layout import Vector

type Operands = tuple[Vector, ...]


def sparse(rows: np.ndarray, columns: np.ndarray, values: np.ndarray, shape: tuple[int, int]) -> csr_array:
    """Repeated entries are summed."""
    index = np.int32 if shape[1] < 2**31 else np.int64
    block = csr_array((values, (rows.astype(index, copy=False), columns.astype(index, copy=False))), shape)
    block.sum_duplicates()
    return block


def rows_of(block: csr_array) -> np.ndarray:
    return np.repeat(np.arange(block.shape[0], dtype=np.int32), np.diff(block.indptr))


def columns_of(operands: Operands, columns: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each operand, the global numbers that the columns of a block stand for."""
    return np.divmod(columns, operands[1].layout.total) if len(operands) == 2 else (columns,) * len(operands)


class Polynomial:
    """One sparse block for each product of operands, with the rows that this rank owns.

    A block has one column for no operand, and column i for entry i of one. For two, column
    i·n + j stands for entry i of the first times entry j of the second, whose length is n.
    """

    def __init__(self, size: int) -> None:
        self.size = size
        self.blocks: dict[Operands, csr_array] = {}

    def add(self, operands: Operands, block: csr_array) -> None:
        self.blocks[operands] = self.blocks[operands] + block if operands in self.blocks else block

    def add_diagonal(self, operand: Vector | None, rows: np.ndarray, values: np.ndarray | float) -> None:
        """Add `values` times the operand's own entry, or alone, to each of the rows."""
        columns, width = (rows + operand.layout.start, operand.layout.total) if operand else (0 * rows, 1)
        values = np.broadcast_to(values, rows.shape).astype(float)
        self.add((operand,) if operand else (), sparse(rows, columns, values, (self.size, width)))

    def __add__(self, other: "Polynomial") -> "Polynomial":
        total = Polynomial(self.size)
        for operands, block in (*self.blocks.items(), *other.blocks.items()):
            total.add(operands, block)
        return total

    def scaled(self, factor: Callable[[np.ndarray, tuple[np.ndarray, ...]], np.ndarray]) -> "Polynomial":
        """Each entry times factor(row, columns), without those that become zero."""
        result = Polynomial(self.size)
        for operands, block in self.blocks.items():
            copy = block.copy()
            copy.data *= factor(rows_of(block), columns_of(operands, block.indices))
            copy.eliminate_zeros()
            result.add(operands, copy)
        return result

    def rows_times(self, factors: np.ndarray) -> "Polynomial":
        return self.scaled(lambda rows, columns: factors[rows])

    def acting_on(self, first: Vector) -> "Polynomial":
        """The same, with another vector for the first operand of each product."""
        result = Polynomial(self.size)
        for operands, block in self.blocks.items():
            result.add((first, *operands[1:]), block)
        return result

    def without_first(
        self, size: int, new_rows: Callable[[np.ndarray, np.ndarray], np.ndarray]
    ) -> "Polynomial":
        """The coefficients of the first operand, each sent to new_rows(row, column), unless that is −1."""
        result = Polynomial(size)
        for operands, block in self.blocks.items():
            first, *second = columns_of(operands, block.indices)
            rows = new_rows(rows_of(block), first)
            columns, width = (second[0], operands[1].layout.total) if second else (0 * first, 1)
            kept = rows >= 0
            result.add(operands[1:], sparse(rows[kept], columns[kept], block.data[kept], (size, width)))
        return result

    def diagonal(self, offset: int) -> "Polynomial":
        """The coefficients of the first operand whose column is their local row plus the offset."""
        return self.without_first(self.size, lambda row, column: np.where(column == row + offset, row, -1))
