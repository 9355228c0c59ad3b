"""Mesh the basin inside a coastline, and draw it."""

import argparse
import math
from pathlib import Path
from typing import TYPE_CHECKING

from qgfem.errors import InputError

if TYPE_CHECKING:
    from qgfem.meshes._sea import Sea
    from qgfem.meshes._sizes import Refinement

# More than this is a slip in the units, and would keep gmsh busy for hours.
_MOST_NODES = 10_000_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options of `qgfem mesh`."""
    add = parser.add_argument
    add(
        "outline",
        type=Path,
        help="the basin's polygons or coastlines, as GeoJSON, CSV, KML, a shapefile or a GeoPackage",
    )
    add(
        "-o",
        "--out",
        type=Path,
        metavar="FILE.msh",
        help="the mesh, with its picture beside it as .png (default: the outline's name, in this folder)",
    )
    add(
        "--size",
        type=float,
        help="side of a cell in open water: in km for longitudes and latitudes, else in the outline's units "
        "(default: 1/30 of the square root of the area)",
    )
    add(
        "--coast-size",
        type=float,
        metavar="SIZE",
        help="side of a cell at the coast (default: half of --size)",
    )
    add(
        "--grading",
        type=float,
        default=0.2,
        help="how much the side of a cell grows with each unit of distance from the coast "
        "(default: %(default)s)",
    )
    add(
        "--refine",
        type=float,
        nargs=5,
        action="append",
        default=[],
        metavar=("WEST", "SOUTH", "EAST", "NORTH", "SIZE"),
        help="use cells of this size in a box, which is in degrees unless the mesh has no origin; "
        "may be repeated",
    )
    add(
        "--sea",
        type=float,
        nargs=2,
        action="append",
        default=[],
        metavar=("LON", "LAT"),
        help="a point in the sea, for an outline that does not say which side is water (X Y on the plane); "
        "every edge and line is then a coast; may be repeated to join regions",
    )
    add(
        "--coordinates",
        metavar="SYSTEM",
        help="the outline's coordinates: lonlat, plane, or a system such as EPSG:3857 "
        "(default: what the file says)",
    )
    add(
        "--origin",
        type=float,
        nargs=2,
        metavar=("LON", "LAT"),
        help="where x = y = 0 lies (default: the middle of an outline in degrees)",
    )
    add("--quadrilaterals", action="store_true", help="make quadrilaterals, for spectral elements")
    add(
        "--sink-islands",
        action="store_true",
        help="mesh over all islands, and not only those narrower than a cell",
    )
    add("--overwrite", action="store_true", help="replace an existing mesh and picture")


def execute(args: argparse.Namespace) -> int:
    """Write the mesh and its picture, and report on them."""
    import shapely

    from qgfem.meshes import write_basin
    from qgfem.meshes._basin import angles, sides
    from qgfem.meshes._coast import coast_nodes
    from qgfem.meshes._outline import read_outline
    from qgfem.meshes._projection import place
    from qgfem.meshes._sea import make_sea
    from qgfem.meshes._shapes import count
    from qgfem.meshes._sizes import Sizes
    from qgfem.meshes._triangulate import quadrangulate, triangulate

    _check_numbers(args)
    out, picture = _targets(args)
    try:
        origin = tuple(args.origin) if args.origin else None
        sea = make_sea(read_outline(args.outline), args.coordinates, origin, args.sea)
        scale, unit = (1, "") if sea.origin is None else (1000, " km")
        coast_size, size = _sizes(args, sea.polygon.area / scale**2, sea.polygon.length / scale, unit)
        boxes = tuple(_box(numbers, sea, scale) for numbers in args.refine)
        sizes = Sizes(coast_size * scale, size * scale, args.grading, boxes)
        coasts, sunk = coast_nodes(sea, sizes, args.sink_islands)
    except InputError as error:
        raise InputError(f"{args.outline}: {error}") from None
    fill = quadrangulate if args.quadrilaterals else triangulate
    basin = fill(coasts, sea.origin, sizes)

    lengths, cells = abs(sides(basin)) / scale, "quadrilaterals" if args.quadrilaterals else "triangles"
    summary = (
        f"{len(basin.points):,} nodes, {len(basin.cells):,} {cells}, "
        f"sides {lengths.min():.4g} to {lengths.max():.4g}{unit}, smallest angle {angles(basin).min():.0f}°"
    )
    from qgfem.meshes._picture import draw

    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        write_basin(basin, out)
        draw(basin, sea, sunk, summary, picture)
    except OSError as error:
        raise InputError(f"cannot write {error.filename or out} ({error.strerror}); change --out") from None

    for remark in sea.remarks:
        print(remark)
    if sea.strays:
        print(f"Dropped {count(len(sea.strays), 'piece')} of separate water, smaller than a cell.")
    if sea.origin is None:
        print("The mesh keeps the outline's own x and y.")
    else:
        print(f"The mesh is in metres east and north of {place((0, 0), sea.origin)}.")
    kept = len(coasts) - 1
    for words, number in {
        "Kept {}.": kept,
        "Sank {}." if args.sink_islands else "Sank {} under a cell wide.": len(sunk),
        "Joined {} to other land, across water under two cells wide.": len(sea.islands) - len(sunk) - kept,
    }.items():
        if number > 0:
            print(words.format(count(number, "island")))
    share = shapely.Polygon(coasts[0]).area / sea.polygon.area
    print(f"The simplified coast encloses {share:.1%} of the basin's area.")
    print(summary)
    print(f"Wrote {out} and {picture}")
    return 0


def _box(numbers: list[float], sea: "Sea", scale: float) -> "Refinement":
    import shapely

    from qgfem.meshes._projection import to_plane
    from qgfem.meshes._sizes import Refinement

    *corners, size = numbers
    x, y = to_plane(corners[::2], corners[1::2], sea.origin) if sea.origin else (corners[::2], corners[1::2])
    box = Refinement(x[0], y[0], x[1], y[1], size * scale)
    valid = all(map(math.isfinite, box)) and x[0] < x[1] and y[0] < y[1] and size > 0
    if not (valid and (area := shapely.box(*box[:4]).intersection(sea.polygon).area)):
        raise InputError(
            "--refine needs a box that overlaps the sea, as WEST SOUTH EAST NORTH, and then a positive size"
        )
    if area > _MOST_NODES * box.size**2:
        raise InputError(f"--refine with cells of {size:g} would need too many nodes; give a larger size")
    return box


def _check_numbers(args: argparse.Namespace) -> None:
    for option, value in (
        ("--size", args.size),
        ("--coast-size", args.coast_size),
        ("--grading", args.grading),
    ):
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{option} must be a positive number, not {value:g}")
    if args.size and args.coast_size and args.coast_size > args.size:
        raise InputError("--coast-size is larger than --size; cells can only grow away from the coast")
    if args.origin and not (abs(args.origin[0]) <= 360 and abs(args.origin[1]) < 90):
        raise InputError("--origin must be a longitude and then a latitude, in degrees, away from the poles")
    if not all(math.isfinite(number) for point in args.sea for number in point):
        raise InputError("--sea needs two finite numbers: a longitude and a latitude, or x and y")


def _targets(args: argparse.Namespace) -> tuple[Path, Path]:
    out = args.out or Path(f"{args.outline.stem}.msh")
    if out.suffix != ".msh":
        raise InputError(f"--out {out} must name a file that ends in .msh")
    picture = out.with_suffix(".png")
    for path in out, picture:
        if path.exists() and not args.overwrite:
            raise InputError(f"{path} exists; pass --overwrite to replace it, or give another --out")
    return out, picture


def _sizes(args: argparse.Namespace, area: float, perimeter: float, unit: str) -> tuple[float, float]:
    """The sides of the cells at the coast and in open water, in the units of the options."""
    size = args.size or max(math.sqrt(area) / 30, args.coast_size or 0)
    coast_size = args.coast_size or size / 2
    nodes = (area / size / size + perimeter / args.grading * (1 / coast_size - 1 / size)) / math.sin(
        math.pi / 3
    )
    nodes = min(nodes, area / coast_size / coast_size / math.sin(math.pi / 3))
    if nodes > _MOST_NODES:
        raise InputError(
            f"cells of {coast_size:g} to {size:g}{unit} would need about {nodes:.0e} nodes in a basin "
            f"{math.sqrt(area):.4g}{unit} across; give a larger --size or --coast-size"
        )
    if size * size > area:
        raise InputError(
            f"cells of {size:g}{unit} do not fit a basin {math.sqrt(area):.4g}{unit} across; "
            "give a smaller --size or --coast-size"
        )
    return coast_size, size
