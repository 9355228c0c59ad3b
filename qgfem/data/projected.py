"""A grid in a map projection or round a rotated pole, interpolated to longitude and latitude."""

import re
import warnings
from typing import Any

import numpy as np

from qgfem.errors import InputError

from .rectilinear import ascending, cut, longitudes, require_cover
from .variables import Variable, attribute, text
from .windows import MOST_REGRIDDED, Pair, Reader, Take, bilinear

_DEFINITION = r"crs(_wkt)?|spatial_ref|proj4\w*"  # attributes that hold a whole coordinate system
_METRES_PER_DEGREE = 111e3


def mapping_of(variable: Variable, line: Variable) -> Variable | None:
    """What holds the coordinate system of one of a variable's coordinates: a variable, or the file."""
    file, said = variable.group(), text(variable, "grid_mapping")
    if ":" in said:  # as in "national: x y wgs84: lat lon"
        pairs = re.findall(r"(\w+):((?:[\s,]*\w++(?!:))*)", said)
        said = next((name for name, its in pairs if line.name in re.findall(r"\w+", its)), "")
    if said in file.variables:
        return file.variables[said]
    if said and not re.search("(?i)lon", line.name + text(line, "standard_name")):
        raise InputError(
            f"{variable.name} has the grid_mapping {said}, which is not in the file; give a file that has it"
        )
    # Programs often drop the attribute and keep the variable, or put the system among the file's attributes.
    holders = [x for x in file.variables.values() if text(x, "grid_mapping_name") or _definition(x)]
    if len(holders) == 1:
        return holders[0]
    return next((x for x in (variable, file) if _definition(x)), None)


def _definition(holder: Variable) -> str:
    return next((text(holder, x) for x in holder.ncattrs() if re.fullmatch(_DEFINITION, x.lower())), "")


def is_rotated(mapping: Variable | None) -> bool:
    return attribute(mapping, "grid_mapping_name") == "rotated_latitude_longitude"


def prime_meridian(variable: Variable, lon: Variable) -> float:
    """In degrees east of Greenwich."""
    try:
        return float(text(mapping_of(variable, lon), "longitude_of_prime_meridian") or 0)
    except (InputError, ValueError):  # longitudes need no grid mapping, so a broken one does no harm
        return 0.0


def system_of(mapping: Variable, metres: float) -> Any:
    """pyproj's, for axes whose unit is so many metres."""
    import pyproj

    attributes = {name: mapping.getncattr(name) for name in mapping.ncattrs()}
    if "prime_meridian_name" not in attributes:  # or pyproj searches its database for Greenwich
        attributes.setdefault("longitude_of_prime_meridian", 0.0)
    try:
        # CF gives these in the unit of the axes, and pyproj takes them in metres.
        attributes |= {x: metres * float(attributes[x]) for x in attributes if x.startswith("false_")}
        with warnings.catch_warnings(action="ignore"):
            by_cf = "grid_mapping_name" in attributes
            system = pyproj.CRS.from_cf(attributes) if by_cf else pyproj.CRS(_definition(mapping))
        pyproj.Transformer.from_crs("OGC:CRS84", system)
    except (pyproj.exceptions.ProjError, KeyError, TypeError, ValueError) as error:
        reason = f"it has no {error}" if isinstance(error, KeyError) else " ".join(str(error).split())[:100]
        raise InputError(
            f"the grid mapping {mapping.name} cannot be read ({reason}); "
            "give a file with a complete one, or with longitudes and latitudes"
        ) from None
    return system


def name_of(system: Any) -> str:
    return system.to_cf().get("grid_mapping_name", system.name).replace("_", " ")


def regridded(
    system: Any, lines: list[np.ndarray], dimensions: tuple, points: Pair, metres: tuple, reach: float
) -> tuple[Pair, Take, np.ndarray]:
    """The new axes, the function that reads a field on them, and the direction of the grid's x there.

    `lines` are the grid's y and x, in metres or in rotated degrees, and `points` are the basin's angles.
    """
    import pyproj

    transformer, is_angle = (
        pyproj.Transformer.from_crs("OGC:CRS84", system, always_xy=True),
        system.is_geographic,
    )
    unit = 1 if is_angle else system.axis_info[0].unit_conversion_factor
    middle = transformer.transform(points[1][0], points[0][0])[0]

    def project(lat: np.ndarray, lon: np.ndarray) -> Pair:
        x, y = (np.where(np.isfinite(a), unit * a, np.nan) for a in transformer.transform(lon, lat))
        return y, (x - middle + 180) % 360 - 180 + middle if is_angle else x

    own = project(*points)
    if not np.isfinite(own).all():
        raise InputError("the basin lies outside its map projection; give a file that covers the basin")
    pairs = [ascending(dimensions[0], lines[0])]
    pairs += [longitudes(dimensions[1], lines[1], own[1]) if is_angle else ascending(dimensions[1], lines[1])]
    require_cover(pairs, own, ("rotated longitude", "rotated latitude") if is_angle else ("x", "y"))

    step = min(np.median(np.diff(nodes)) for _, nodes in pairs) / (1 if is_angle else _METRES_PER_DEGREE)
    widest = np.cos(np.radians(np.abs(points[0]).min()))
    lat, lon = map(_axis, points, (step, step / widest), reach / np.array(metres))
    y, x = project(*np.meshgrid(lat, lon, indexing="ij"))
    inside = np.ones(x.shape, bool)
    for (_, nodes), at in zip(pairs, (y, x), strict=True):
        inside &= (1.5 * nodes[0] - 0.5 * nodes[1] <= at) & (at <= 1.5 * nodes[-1] - 0.5 * nodes[-2])
    axes, take_own, _ = cut(pairs, dimensions, targets := (y[inside], x[inside]))
    weights = bilinear(axes, targets)

    def take(read: Reader) -> np.ndarray:
        field = np.full(inside.shape, np.nan)
        field[inside] = weights @ take_own(read).ravel()
        return field

    # The x axis is a line of constant y, so it is at right angles to the gradient of y.
    northward, eastward = np.gradient(y, lat, lon, edge_order=2)
    direction = northward * np.cos(np.radians(lat))[:, None] - 1j * eastward
    return (lat, lon), take, np.exp(1j * np.angle(direction))


def _axis(angles: np.ndarray, step: float, reach: float) -> np.ndarray:
    step = max(step, (np.ptp(angles) + 2 * reach) / MOST_REGRIDDED)
    return np.arange(angles.min() - reach - 2 * step, angles.max() + reach + 3 * step, step)
