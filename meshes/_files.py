"""Basins in mesh files."""

import contextlib
import io
import os
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from qgfem.errors import InputError

from ._basin import Basin, make_basin
from ._projection import Origin, place

# Readers of gmsh's format skip the sections that they do not know.
_ORIGIN = "OriginLonLat"
_GMSH_TYPES = {3: 2, 4: 3}  # by the number of corners


def read_basin(path: str | os.PathLike[str]) -> Basin:
    """Read triangles or quadrilaterals from gmsh's .msh, XDMF, or another format that meshio reads.

    Clockwise and repeated cells, unused nodes, lines and physical groups are all accepted.

    Raises:
        InputError: The file cannot be read, or its mesh is not one flat piece.
    """
    path = Path(path)
    try:
        mesh, origin = _load(path)
        return make_basin(mesh.points, _surface_cells(mesh, origin), origin)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def write_basin(basin: Basin, path: str | os.PathLike[str]) -> None:
    """Write gmsh's text format 4.1, from which `read_basin` returns exactly the same basin."""
    nodes, (cells, corners) = len(basin.points), basin.cells.shape
    sections = {"MeshFormat": ["4.1 0 8"]}
    if basin.origin is not None:
        sections[_ORIGIN] = [" ".join(repr(float(angle)) for angle in basin.origin)]
    sections["Nodes"] = [
        f"1 {nodes} 1 {nodes}",
        f"2 1 0 {nodes}",
        *map(str, range(1, nodes + 1)),
        *(f"{x!r} {y!r} 0" for x, y in basin.points.tolist()),
    ]
    rows = np.column_stack([np.arange(cells), basin.cells]) + 1
    sections["Elements"] = [
        f"1 {cells} 1 {cells}",
        f"2 1 {_GMSH_TYPES[corners]} {cells}",
        *(" ".join(map(str, row)) for row in rows.tolist()),
    ]
    text = "".join("\n".join([f"${name}", *lines, f"$End{name}\n"]) for name, lines in sections.items())
    Path(path).write_text(text, encoding="ascii", newline="\n")


def _load(path: Path) -> tuple[Any, Origin | None]:
    import meshio

    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the mesh ({error.strerror}); check the path") from None
    if path.suffix.lower() in (".geojson", ".json", ".csv", ".shp", ".kml", ".gpkg"):
        raise InputError("this is an outline, not a mesh; make a mesh of it with `qgfem mesh`")
    if path.suffix.lower() == ".geo":
        raise InputError("this is a gmsh script, not a mesh; make a mesh of it with `gmsh -2`")

    # meshio prints, exits, and lets whatever a damaged file causes in its parsers escape.
    chatter = io.StringIO()
    try:
        with (
            contextlib.redirect_stdout(chatter),
            contextlib.redirect_stderr(chatter),
            warnings.catch_warnings(action="ignore"),
        ):
            if b"$MeshFormat" in content[:4096]:
                return _load_gmsh(content)
            if path.suffix.lower() in (".14", ".grd", ".gr3"):
                return _load_adcirc(content), None
            return _load_xdmf(path) if path.suffix.lower() in (".xdmf", ".xmf") else meshio.read(path), None
    except (Exception, SystemExit) as error:
        reason = chatter.getvalue().partition("Error:")[0] if isinstance(error, SystemExit) else str(error)
        reason = " ".join(reason.split()) or "it is damaged, or not in the format that its name says"
        raise InputError(
            f"cannot read a mesh from this file ({reason}); save it again as gmsh .msh or XDMF"
        ) from None


def _load_gmsh(content: bytes) -> tuple[Any, Origin | None]:
    import meshio

    if b"$EndElements" not in content:
        raise ValueError("it ends before its elements do")
    origin = None
    if found := re.search(rf"\${_ORIGIN}\s+(\S+)\s+(\S+)".encode(), content):
        origin = float(found[1]), float(found[2])
        if not (np.isfinite(origin[0]) and abs(origin[1]) < 90):
            raise ValueError(f"${_ORIGIN} is not a longitude and a latitude")
    # meshio fails when only some entities are in a physical group, and the model needs no groups.
    content = re.sub(rb"(?s)\$(Entities|PhysicalNames)\r?\n.*?\$End\1\r?\n", b"", content)
    content = _without_parameters(re.sub(rb"(\$MeshFormat\s+4) ", rb"\1.0 ", content))  # 4 alone is 4.0
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, "mesh.msh")
        plain.write_bytes(content[content.index(b"$MeshFormat") :])
        return meshio.gmsh.read(plain), origin


def _without_parameters(content: bytes) -> bytes:
    """gmsh may follow a node's x, y and z with its place on a curve or a surface, which meshio refuses."""
    version, is_binary = content[content.index(b"$MeshFormat") :].split(maxsplit=3)[1:3]
    found = re.search(rb"(?s)\$(Parametric|)Nodes\s+(.*?)\$End\1Nodes", content)
    if is_binary != b"0" and found and found[1]:
        raise ValueError("its binary nodes are parametric; in gmsh, set Mesh.SaveParametric = 0")
    if is_binary != b"0" or not found or not (found[1] or version == b"4.1"):
        return content
    head, *lines = found[2].splitlines()
    if found[1]:
        lines = [b" ".join(line.split()[:4]) for line in lines]
    k = len(lines) * bool(found[1])
    while k < len(lines):  # a block: its header, its nodes' numbers, and their points
        dimension, tag, parametric, count = map(int, lines[k].split())
        if parametric:
            lines[k] = b"%d %d 0 %d" % (dimension, tag, count)
            points = slice(k + 1 + count, k + 1 + 2 * count)
            lines[points] = [b" ".join(line.split()[:3]) for line in lines[points]]
        k += 1 + 2 * abs(count)
    return b"\n".join(
        [content[: found.start()] + b"$Nodes", head, *lines, b"$EndNodes" + content[found.end() :]]
    )


def _load_adcirc(content: bytes) -> Any:
    """fort.14: a title, the counts of cells and of nodes, the nodes, and the cells."""
    import meshio

    _, counts, *lines = content.removeprefix(b"\xef\xbb\xbf").replace(b",", b" ").splitlines()
    cells, nodes = map(int, counts.split()[:2])
    rows = [line.split() for line in lines if line.strip()][: nodes + cells]
    if len(rows) < nodes + cells:
        raise ValueError("it ends before its cells do")
    number = {int(row[0]): k for k, row in enumerate(rows[:nodes])}
    corners = [[number[int(node)] for node in row[2 : 2 + int(row[1])]] for row in rows[nodes:]]
    blocks = [(kind, [c for c in corners if len(c) == n]) for n, kind in ((3, "triangle"), (4, "quad"))]
    points = [[float(x.lower().replace(b"d", b"e")) for x in row[1:3]] for row in rows[:nodes]]
    return meshio.Mesh(points, [block for block in blocks if block[1]])


def _load_xdmf(path: Path) -> Any:
    from meshio.xdmf.main import XdmfReader

    # DOLFINx writes tags and functions as further grids after the mesh, which meshio refuses.
    root = ElementTree.parse(path).getroot()
    for domain in root:
        for grid in domain.findall("Grid")[1:]:
            domain.remove(grid)
    reader = XdmfReader(path)
    return reader.read_xdmf2(root) if root.get("Version", "").startswith("2") else reader.read_xdmf3(root)


def _surface_cells(mesh: Any, origin: Origin | None) -> np.ndarray:
    def where(block: Any) -> str:
        return place(mesh.points[block.data[0]].mean(axis=0), origin)

    blocks = sorted((b for b in mesh.cells if b.dim >= 2 and len(b)), key=lambda block: -block.dim)
    if not blocks:
        raise InputError(
            "the mesh has no triangles or quadrilaterals; mesh the surface (gmsh -2) and, "
            "if there are physical groups, put it in one"
        )
    for block in blocks:
        if block.dim == 3:
            raise InputError(
                f"the mesh is 3-D, with a {block.type} cell at {where(block)}; "
                "give a flat mesh of the sea surface, since the case sets the layers"
            )
        if block.type not in ("triangle", "quad"):
            raise InputError(
                f"the cell at {where(block)} is a {block.type}; give first-order triangles or quadrilaterals "
                "(gmsh -order 1), since space.discretization sets the degree"
            )
    if len({block.type for block in blocks}) > 1:
        rarest = min(blocks, key=len)
        raise InputError(
            f"the mesh mixes triangles and quadrilaterals, with a {rarest.type} at {where(rarest)}; "
            "mesh it with one kind"
        )
    return np.concatenate([block.data for block in blocks]).astype(np.int64)
