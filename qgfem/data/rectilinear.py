"""The window of a grid that has one axis for each of its two dimensions."""

import numpy as np

from qgfem.errors import InputError

from .windows import Pair, Reader, Take, uncovered

# Nodes kept beyond the basin, for centred differences at its edge.
_MARGIN = 2
# A window with more nodes a side than this is thinned, so that a global bathymetry fits in memory.
_MOST_NODES = 4096


def require_cover(lines: list[Pair], points: Pair, names: tuple[str, str]) -> None:
    (_, y), (_, x) = lines
    if not (_covers(y, points[0]) and _covers(x, points[1])):
        raise uncovered(names, x if np.ptp(x) < 720 or names[0] == "x" else np.array([0, 360]), y, points)


def cut(
    lines: list[Pair], dimensions: tuple, points: Pair, reach: tuple[float, ...] = (0, 0)
) -> tuple[Pair, Take, str]:
    """The axes round the points, the function that reads a field on them, and a clause if it is thinned."""
    (rows, y), (columns, x) = lines
    (j, row_step), (i, column_step) = map(_around, (y, x), points, reach)
    (row_runs, row_order), (column_runs, column_order) = (
        _runs(rows[j], row_step),
        _runs(columns[i], column_step),
    )

    def take(read: Reader) -> np.ndarray:
        blocks = [[read(dict(zip(dimensions, (r, c), strict=True))) for c in column_runs] for r in row_runs]
        return np.block(blocks)[np.ix_(row_order, column_order)]

    step = row_step * column_step
    return (y[j], x[i]), take, f"; to save memory, only one node in {step} is read" * (step > 1)


def ascending(name: str, line: np.ndarray) -> Pair:
    """The indices of an axis in ascending order, without repeats, and its values there."""
    nodes, indices = np.unique(line, return_index=True)
    if len(nodes) < 2 or not np.isfinite(nodes).all():
        raise InputError(f"the axis {name} has fewer than two values, or gaps; give a complete grid")
    return indices, nodes


def longitudes(name: str, line: np.ndarray, lon: np.ndarray) -> Pair:
    """As `ascending`, moved by whole turns to the basin, and repeated if it goes round the globe."""
    indices, nodes = ascending(name, line.round(9) % 360)
    gaps = np.diff(nodes, append=nodes[0] + 360)
    periodic = len(gaps) > 2 and gaps.max() < 1.5 * np.sort(gaps)[-2]
    start = (gaps.argmax() + 1) % len(nodes)
    indices, nodes = np.roll(indices, -start), np.append(nodes[start:], nodes[:start] + 360)
    nodes += 360 * round((lon.min() + lon.max() - nodes[0] - nodes[-1]) / 720)
    if periodic:
        return np.tile(indices, 3), np.concatenate([nodes - 360, nodes, nodes + 360])
    return indices, nodes


def _covers(nodes: np.ndarray, points: np.ndarray) -> bool:
    # A value stands for its whole cell, which reaches half a step past the last node.
    low, high = nodes[0] - 0.501 * (nodes[1] - nodes[0]), nodes[-1] + 0.501 * (nodes[-1] - nodes[-2])
    return bool(low <= points.min() and points.max() <= high)


def _around(nodes: np.ndarray, points: np.ndarray, reach: float) -> tuple[np.ndarray, int]:
    """The indices of the nodes that the points need, and the step between them."""
    first, last = np.searchsorted(nodes, [points.min() - reach, points.max() + reach])
    step = int(last - first) // _MOST_NODES + 1
    wanted = np.arange(first - (_MARGIN + 1) * step, last + (_MARGIN + 1) * step, step)
    return np.unique(wanted.clip(0, len(nodes) - 1)), step


def _runs(indices: np.ndarray, step: int) -> tuple[list[slice], np.ndarray]:
    """The indices as a few slices, which NetCDF reads quickly, and where each lands in what is read."""
    distinct, order = np.unique(indices, return_inverse=True)
    runs = np.split(distinct, np.flatnonzero(np.diff(distinct) != step) + 1)
    return [slice(run[0], run[-1] + 1, step) for run in runs], order
