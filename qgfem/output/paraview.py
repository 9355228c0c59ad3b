"""The ParaView series: fields.pvd, which lists one VTK XML file of raw arrays for each time."""

import math
import re
import struct
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from qgfem.output import together
from qgfem.output.files import remove_temporaries, replacing, sync, writing
from qgfem.output.grid import Grid
from qgfem.output.layout import FORMAT, FRAMES, SERIES
from qgfem.output.together import Part, Piece
from qgfem.parallel.collective import Comm, on_each, on_root

_FRAME = re.compile(r"fields_\d{6,}\.vt[iru]")
_ENTRY = re.compile(rf'<DataSet timestep="([-+.e\d]+)" part="0" file="{FRAMES}/({_FRAME.pattern})"/>\n')
_PROLOGUE = f'<?xml version="1.0"?>\n<!-- qgfem format {FORMAT} -->\n'
_CELL_TYPES = {3: 5, 4: 9}  # VTK_TRIANGLE and VTK_QUAD, by their corners
_NUMBER_TYPES = {"<f8": "Float64", "<i4": "Int32", "|u1": "UInt8"}


def frames_in(folder: Path) -> list[Path]:
    """The files of a series, and not what the user has put beside them."""
    return [path for path in (folder / FRAMES).glob("fields_*") if _FRAME.fullmatch(path.name)]


class Series:
    """A folder's series. Every method is collective.

    The list appears with its first frame, since readers fail on an empty one.
    """

    def __init__(self, comm: Comm, folder: Path, grid: Grid) -> None:
        self._comm, self._folder, self._grid = comm, folder, grid
        self._entries: list[str] = []
        self._next = 0
        self._unsynced: list[Path] = []

    def append(self, time: float, fields: Mapping[str, np.ndarray]) -> None:
        suffix = f"vt{_kind(self._grid)[0].lower()}"
        path = self._folder / FRAMES / f"fields_{self._next:06d}.{suffix}"
        with writing(path.parent):
            on_root(self._comm, lambda: path.parent.mkdir(exist_ok=True))
        together.replace(self._comm, path, _frame(self._grid, fields))
        self._next += 1
        self._unsynced.append(path)
        self._entries.append(f'<DataSet timestep="{time!r}" part="0" file="{FRAMES}/{path.name}"/>\n')
        on_root(self._comm, self._write_list)

    def cut(self, time: float) -> None:
        """Take up the series in the folder, without the frames after `time`."""
        self._next = on_root(self._comm, lambda: self._cut(time), share=True)

    def _cut(self, time: float) -> int:
        """Return the number of the next frame."""
        listing = self._folder / SERIES
        text = listing.read_text("ascii", "replace") if listing.exists() else ""
        frames = {path.name: path for path in frames_in(self._folder)}
        kept = {m[2]: m[0] for m in _ENTRY.finditer(text) if float(m[1]) <= time and m[2] in frames}
        self._entries = list(kept.values())
        self._write_list()
        for name in frames.keys() - kept.keys():
            frames[name].unlink()
        remove_temporaries(self._folder / FRAMES)
        with suppress(OSError):
            (self._folder / FRAMES).rmdir()
        return 1 + max((int(Path(name).stem.removeprefix("fields_")) for name in kept), default=-1)

    def sync(self) -> None:
        if self._unsynced:
            on_each(self._comm, lambda: sync(*self._unsynced))
            on_root(self._comm, lambda: sync(self._folder / FRAMES, self._folder / SERIES))
            self._unsynced.clear()

    def _write_list(self) -> None:
        path = self._folder / SERIES
        if not self._entries:
            path.unlink(missing_ok=True)
            return
        with replacing(path) as file:
            file.write(f'{_PROLOGUE}<VTKFile type="Collection" version="1.0">\n<Collection>\n'.encode())
            file.write("".join(self._entries).encode())
            file.write(b"</Collection>\n</VTKFile>\n")


def _kind(grid: Grid) -> str:
    if grid.faces is not None:
        return "UnstructuredGrid"
    even = all(np.ptp(np.diff(axis)) < 1e-6 * (axis[1] - axis[0]) for axis in grid.vertices)
    return "ImageData" if even else "RectilinearGrid"


def _frame(grid: Grid, fields: Mapping[str, np.ndarray]) -> list[Piece]:
    """One time, with an array `psi_1`, `psi_2`… for each variable and layer."""
    blocks: list[Piece] = []
    sizes: list[int] = []
    nodes = math.prod(grid.sizes.values())

    def array(
        name: str, values: np.ndarray, dtype: str, count: int | None = None, components: int = 1
    ) -> str:
        """`count` is of the items on all ranks, unless each rank has the whole array."""
        offset, size = sum(sizes), (count or len(values)) * components * np.dtype(dtype).itemsize
        sizes.append(8 + size)
        blocks.extend(
            [struct.pack("<Q", size), Part(values, dtype) if count else values.astype(dtype).tobytes()]
        )
        return (
            f'<DataArray type="{_NUMBER_TYPES[dtype]}" Name="{name}" NumberOfComponents="{components}" '
            f'format="appended" offset="{offset}"/>\n'
        )

    place = "CellData" if grid.cell_centred else "PointData"
    body = f'<{place} Scalars="q_1">\n'
    for name, field in fields.items():
        body += "".join(array(f"{name}_{k}", layer, "<f8", nodes) for k, layer in enumerate(field, start=1))
    body += f"</{place}>\n"
    kind, whole = _kind(grid), ""
    if grid.faces is None:
        x, y = grid.vertices
        x0, x1, y0, y1 = map(float, (x[0], x[-1], y[0], y[-1]))
        nx, ny = len(x) - 1, len(y) - 1
        piece = f'Extent="0 {nx} 0 {ny} 0 0"'
        whole = f" Whole{piece}"
        if kind == "ImageData":
            whole += f' Origin="{x0} {y0} 0" Spacing="{(x1 - x0) / nx} {(y1 - y0) / ny} 1"'
        else:
            axes = array("x", x, "<f8") + array("y", y, "<f8") + array("z", np.zeros(1), "<f8")
            body += f"<Coordinates>\n{axes}</Coordinates>\n"
    else:
        count, corners = grid.face_shape
        piece = f'NumberOfPoints="{nodes}" NumberOfCells="{count}"'
        points = np.column_stack([grid.x, grid.y, np.zeros(len(grid.x))])
        body += f"<Points>\n{array('Points', points, '<f8', nodes, 3)}</Points>\n<Cells>\n"
        body += array("connectivity", grid.faces, "<i4", count * corners)
        body += array("offsets", corners * (grid.first_face + 1 + np.arange(len(grid.faces))), "<i4", count)
        body += array("types", np.full(len(grid.faces), _CELL_TYPES[corners]), "|u1", count) + "</Cells>\n"
    head = (
        f'{_PROLOGUE}<VTKFile type="{kind}" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'
        f'<{kind}{whole}>\n<Piece {piece}>\n{body}</Piece>\n</{kind}>\n<AppendedData encoding="raw">\n_'
    )
    return [head.encode(), *blocks, b"\n</AppendedData>\n</VTKFile>\n"]
