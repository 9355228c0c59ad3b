"""The height of the sea floor above a flat one."""

import re

import netCDF4
import numpy as np

from qgfem.case.tables import GriddedFile
from qgfem.errors import InputError

from .timeline import Timeline
from .variables import Variable, attribute, blaming, factor, grids
from .windows import Places

# Patterns for the CF standard names, and for the names that common data sets use.
_KINDS = {
    "height": r"bottom_height|h_bottom",
    "up": r"height_above_(mean_sea_level|geoid|reference_ellipsoid)|(bedrock_|surface_)?altitude|elevation",
    "down": r"sea_floor_depth.*|deptho?",
}
_USUAL = "|".join([*_KINDS.values(), "bathymetry|topo(graphy)?|height|eta|z"])
_WORDS = {"height": "a height above the floor", "up": "an elevation", "down": "a depth"}
_DEEPEST = 11_500  # m: no trench is, and no mountain is as high


def read_bottom(
    table: GriddedFile, places: Places, key: str, total_depth: float | None
) -> tuple[np.ndarray, str]:
    """The height at the points, and what was read.

    An elevation or a depth is measured from a floor `total_depth` below the surface, and land counts as sea
    level. A height is returned as it is, and is all that can be read without `total_depth`.
    """
    with blaming(key, table.file), netCDF4.Dataset(table.file) as dataset:
        variable = _find(dataset, table.variable)
        units = table.units or attribute(variable, "units")
        if (scale := factor("m" if units in ("", "1") else units, "m")) is None:
            raise InputError(f'{variable.name} is in {units!r}, no length; add units = "m", or its true unit')
        records = Timeline([variable], places, table.missing, reach=3 * (table.smoothing or 0))
        window = records.window
        field = window.filled(scale * records.mean())
        if total_depth and (extreme := field.flat[np.abs(field).argmax()]) and abs(extreme) > _DEEPEST:
            raise InputError(
                f"{variable.name} reaches {extreme:.6g} m, which no sea floor does; "
                "add its fill value as missing, or its true unit as units"
            )
        kind, reason = _kind(table, variable, float(np.median(window.interpolate(field))), total_depth)
        if kind != "height" and total_depth:
            field = total_depth + np.minimum(field if kind == "up" else -field, 0)
            if (window.interpolate(field) >= total_depth * (1 - 1e-12)).mean() > 0.5:
                raise InputError(
                    f"as {_WORDS[kind]}, {variable.name} puts most of the basin on land; "
                    f'check its place, or add positive = "{"down" if kind == "up" else "up"}" or "height"'
                )
        remarks = [f"{table.file.name}: {variable.name}, {_WORDS[kind]}{reason}"]
        if table.cap is not None:
            field = np.minimum(field, table.cap)
            remarks.append(f"capped at {table.cap:g}")
        if table.smoothing:
            from scipy.ndimage import gaussian_filter

            steps = [
                np.diff(axis).mean() * unit for axis, unit in zip(window.axes, window.metres, strict=True)
            ]
            field = gaussian_filter(
                field, np.minimum(table.smoothing / np.array(steps), field.shape), mode="nearest"
            )
            remarks.append(f"smoothed over {table.smoothing:g}")
        height, unit = window.interpolate(field), " m" * bool(total_depth)
        remarks.append(f"from {height.min():.4g} to {height.max():.4g}")
        return height, ", ".join(
            [remarks[0], *(remark + unit for remark in remarks[1:])]
        ) + " above the floor"


def _find(dataset: netCDF4.Dataset, given: str | None) -> Variable:
    fields = grids(dataset)
    found = [x for x in fields.values() if re.fullmatch(_USUAL, attribute(x, "standard_name"))]
    found = (
        found or [x for name, x in fields.items() if re.fullmatch(_USUAL, name.lower())] or [*fields.values()]
    )
    if given is not None:
        found = [fields[given]] if given in fields else []
    if len(found) != 1:
        cause = (
            f"there is no gridded variable {given!r}" if given else "cannot tell which variable is the bottom"
        )
        raise InputError(f"{cause}; add variable, one of its own ({', '.join(fields) or 'it has none'})")
    return found[0]


def _kind(
    table: GriddedFile, variable: Variable, median: float, total_depth: float | None
) -> tuple[str, str]:
    """One of `_KINDS`, and why if the file does not say."""

    def named(label: str) -> str | None:
        return next((kind for kind, pattern in _KINDS.items() if re.fullmatch(pattern, label)), None)

    by_name, positive = named(variable.name.lower()), attribute(variable, "positive")
    said = [table.positive, by_name == "height" and by_name, positive in _KINDS and positive]
    kind = next(filter(None, [*said, named(attribute(variable, "standard_name"))]), None)
    if total_depth is None:
        if (kind or by_name) in ("up", "down"):
            raise InputError(
                f"{variable.name} is measured from the sea surface, which needs the layers' depths; "
                'give the case in SI units, or add positive = "height"'
            )
        return "height", ""
    if kind or (by_name and (by_name == "up" or median >= 0)):
        return str(kind or by_name), ""
    if median < 0 or median > total_depth / 2:
        return "up" if median < 0 else "down", " by its sign over the basin"
    raise InputError(
        f'{variable.name} could be a depth or a height above the floor; add positive = "down" or "height", '
        'as in {file = "floor.nc", positive = "down"}'
    )
