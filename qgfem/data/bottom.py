"""The topography: the height of the sea floor above a flat bottom."""

import re

import netCDF4
import numpy as np

from qgfem.case.tables import GriddedFile
from qgfem.errors import InputError

from .attributes import refuse_statistics
from .timeline import Timeline
from .variables import Variable, attribute, blaming, factor, grids, text, unit_note
from .windows import Gridded, Places, gap_note

# Patterns for the CF standard names, and for the names that common data sets use.
_KINDS = {
    "height": r"bottom_height|h_bottom",
    "up": r"height_above_(mean_sea_level|geoid|reference_ellipsoid)|(bedrock_|surface_)?altitude|elevation",
    "down": r"sea_floor_depth.*|deptho?",
}
_USUAL = "|".join([*_KINDS.values(), "bathymetry|topo(graphy)?|height|eta|z"])
_WORDS = {"height": "a height above the flat bottom", "up": "an elevation", "down": "a depth"}
_DEEPEST = 11_500  # m: no trench is, and no mountain is as high


def read_bottom(
    table: GriddedFile, places: Places, key: str, total_depth: float | None
) -> tuple[Gridded, list[str]]:
    """The height round the basin, and sentences on how it was read.

    An elevation or a depth is measured from a bottom `total_depth` below the surface, and land counts as sea
    level. A height is returned as it is, and is all that can be read without `total_depth`.
    """
    with blaming(key, table.file), netCDF4.Dataset(table.file) as dataset:
        variable = _find(dataset, table.variable)
        if not table.variable:  # the shallowest or deepest point of a cell is still a depth
            refuse_statistics(variable, "variable", allowed=("minimum", "maximum"))
        units = table.units or text(variable, "units")
        if (scale := factor("m" if units in ("", "1") else units, "m")) is None:
            raise InputError(
                f"{variable.name} is in {units!r}, which is not a length; "
                f'give its true unit, as in {{file = "{table.file.name}", units = "m"}}'
            )
        records = Timeline([variable], places, table.missing, reach=3 * (table.smoothing or 0))
        window, (field, notes) = records.window, records.mean()
        notes += gap_note(window.gap_share(field))
        notes += unit_note(variable, table.units, scale, "m") * bool(total_depth or scale != 1)
        field = window.filled(scale * field)
        if total_depth and (extreme := field.flat[np.abs(field).argmax()]) and abs(extreme) > _DEEPEST:
            raise InputError(
                f"{variable.name} reaches {extreme:.6g} m, which no sea floor does; "
                "give its fill value in the key missing, or its true unit in the key units"
            )
        kind, reason = _kind(table, variable, float(np.median(window.sample(field))), total_depth)
        if kind != "height" and total_depth:
            field = total_depth + np.minimum(field if kind == "up" else -field, 0)
            if (land := (window.sample(field) >= total_depth * (1 - 1e-12)).mean()) > 0.5:
                raise InputError(
                    f"as {_WORDS[kind]}, {variable.name} puts most of the basin on land; check "
                    f'domain.origin, or add positive = "{"down" if kind == "up" else "up"}" or "height"'
                )
            notes += [f"It has land on {100 * land:.2g}% of the basin, which counts as sea level."] * int(
                land > 0
            )
        unit = " m" * bool(total_depth)
        if table.cap is not None:
            field = np.minimum(field, table.cap)
            notes.append(f"Its height is capped at {table.cap:g}{unit}.")
        if table.smoothing:
            from scipy.ndimage import gaussian_filter

            steps = np.array([np.diff(window.in_metres(axis)).mean() for axis in range(2)])
            field = gaussian_filter(field, np.minimum(table.smoothing / steps, field.shape), mode="nearest")
            notes.append(f"It is smoothed over {table.smoothing:g}{unit}.")
        height, name = window.sample(field), text(variable, "standard_name")
        source = (
            f"The topography is from {table.file.name}: {variable.name}{f' ({name})' * bool(name)}, "
            f"taken as {_WORDS[kind]}{reason}. "
            f"It lies about {height.min():.4g} to {height.max():.4g}{unit} above the flat bottom."
        )
        return window.gridded(field), [source, *notes, *records.notes()]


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
            f"there is no gridded variable {given!r}"
            if given
            else "cannot tell which variable is the topography"
        )
        raise InputError(
            f"{cause}; set the key variable to one of the file's ({', '.join(fields) or 'it has none'})"
        )
    return found[0]


def _kind(
    table: GriddedFile, variable: Variable, median: float, total_depth: float | None
) -> tuple[str, str]:
    """One of `_KINDS`, and a clause that says why."""

    def named(label: str) -> str | None:
        return next((kind for kind, pattern in _KINDS.items() if re.fullmatch(pattern, label)), None)

    by_name, positive = named(variable.name.lower()), attribute(variable, "positive")
    said = {
        "the case says": table.positive,
        "its name says": by_name == "height" and by_name,
        "its attribute positive says": positive in _KINDS and positive,
        "its standard name says": named(attribute(variable, "standard_name")),
    }
    who, kind = next(((who, kind) for who, kind in said.items() if kind), ("its name says", None))
    if total_depth is None:
        if (kind or by_name) in ("up", "down"):
            raise InputError(
                f"{variable.name} is measured from the sea surface, which needs the layers' depths; "
                'give the case in SI units, or add positive = "height"'
            )
        return "height", ""
    if kind or (by_name and (by_name == "up" or median >= 0)):
        return str(kind or by_name), f", as {who}"
    if median < 0 or median > total_depth / 2:
        return "up" if median < 0 else "down", " from its values over the basin"
    raise InputError(
        f"{variable.name} could be a depth or a height above the flat bottom; "
        'add positive = "down" or "height", as in {file = "floor.nc", positive = "down"}'
    )
