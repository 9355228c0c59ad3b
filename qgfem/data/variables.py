"""A file's variables: their attributes, their units, and their values with gaps masked."""

import contextlib
import math
import re
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from qgfem.errors import InputError, flag

type Variable = Any  # netCDF4's

_NO_VALUE = 1e19  # past this, a value marks a gap in a file that declares none
GAP_ATTRIBUTE = r"_?(fill|missing|bad|no_?data)_?(value)?_?|flag_values"
# What files mean by words that UDUNITS does not know, or knows as units of other quantities.
_SYMBOLS = {word.lower(): word for word in ("N", "Pa", "hPa", "m", "cm", "km", "kg", "s", "h")}
_SYMBOLS |= {"nm": "N m", "kgm": "kg m", "dyn": "dyne", "dyncm": "dyne cm"}
_TYPOGRAPHY = str.maketrans("⁻¹²³−_", "-123- ", "{}")


@contextlib.contextmanager
def blaming(key: str, path: Path) -> Iterator[None]:
    """Put the key and the path in front of any error."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {path}: {error}") from None
    except (OSError, RuntimeError, UnicodeError) as error:  # netCDF4 raises the second for damaged data
        reason = getattr(error, "strerror", None) or error
        fix = "give the path of a NetCDF file"
        if isinstance(error, FileNotFoundError):
            # Setting a topography's path alone would drop its other keys, such as the cap.
            how = flag(f"--set {key}=NEW_PATH") if key == "wind.file" else " in the case file"
            fix = f"correct the path, or if the file has moved, give its new path{how}"
        raise InputError(f"{key}: cannot read {path} ({reason}); {fix}") from None


def grids(dataset: netCDF4.Dataset) -> dict[str, Variable]:
    """The numeric variables that are no coordinates. Only a list of points has them over one dimension."""
    variables = dataset.variables
    words = ("coordinates", "bounds", "climatology")
    named = {name for x in variables.values() for word in words for name in attribute(x, word).split()}
    numeric = {
        name: x
        for name, x in variables.items()
        if x.ndim
        and x.dimensions != (name,)
        and np.dtype(x.dtype).kind in "fiu"
        and name.lower() not in named
    }
    return {name: x for name, x in numeric.items() if x.ndim >= 2} or numeric


def text(variable: Variable | None, name: str) -> str:
    """An attribute on one line, or "" if there is none."""
    found = variable is not None and name in variable.ncattrs()
    return " ".join(str(variable.getncattr(name)).split()) if found else ""  # type: ignore[union-attr]


def attribute(variable: Variable | None, name: str) -> str:
    """The same in lower case, for keywords. Units and the names of variables need their capitals."""
    return text(variable, name).lower()


def listed(words: Iterable[str]) -> str:
    """As in "a, b and c", without repeats."""
    *others, last = dict.fromkeys(words)
    return f"{', '.join(others)} and {last}" if others else last


def values(variable: Variable, index: Any = ..., missing: float | None = None) -> np.ndarray:
    """Unpacked, and NaN in the gaps. `missing` marks further gaps."""
    limits = np.ravel([getattr(variable, "valid_range", [])])
    # NCEP and others give the valid range of packed data unpacked, against CF.
    unpacked_range = np.dtype(variable.dtype).kind == "i" and len(limits) == 2 and limits.dtype.kind == "f"
    variable.set_auto_mask(not unpacked_range)
    with warnings.catch_warnings(action="ignore"):  # of attributes whose type is not the variable's
        result = np.ma.filled(np.ma.asarray(variable[index], float), np.nan)
    gaps = ~(np.abs(result) < _NO_VALUE)
    if unpacked_range:
        gaps |= (result < limits[0]) | (result > limits[1])
    scale, offset = (
        float(np.ravel(getattr(variable, *x))[0]) for x in (("scale_factor", 1), ("add_offset", 0))
    )
    marks = [] if missing is None else [missing, scale * missing + offset]
    for name in filter(lambda name: re.fullmatch(GAP_ATTRIBUTE, name.lower()), variable.ncattrs()):
        with contextlib.suppress(ValueError):
            marks += list(scale * np.ravel(variable.getncattr(name)).astype(float) + offset)
    for mark in marks:
        gaps |= np.abs(result - mark) <= min(1e-6 * abs(mark), abs(scale) / 2 if scale != 1 else np.inf)
    return np.where(gaps, np.nan, result)


def factor(units: str, wanted: str) -> float | None:
    """What a value in these units is multiplied by to be in the `wanted` ones, if any number is."""
    if units == wanted:
        return 1.0
    import gimli  # UDUNITS-2, which takes a moment to load its database
    from gimli.errors import GimliError

    written = units.translate(_TYPOGRAPHY)
    for spelling in written, re.sub("[A-Za-z]+", lambda x: _SYMBOLS.get(x[0].lower(), x[0]), written):
        with contextlib.suppress(GimliError, UnicodeError):
            zero, one, two = map(gimli.UnitConverter(spelling, wanted), (0.0, 1.0, 2.0))
            # UDUNITS also converts reciprocals, logarithms and units with an offset.
            if zero == 0 and 0 < one < math.inf and math.isclose(two, 2 * one):
                return float(one)
    return None


def unit_note(variable: Variable, given: str | None, scale: float, wanted: str) -> list[str]:
    """A sentence on the unit, unless the file gives the wanted one. `given` is the case's."""
    own = text(variable, "units")
    if given:
        return [f"Its unit is {given}, as the case says" + f", and not the file's {own}" * bool(own) + "."]
    if own in ("", "1"):
        return [f"The file gives it no unit, so it is taken to be in {wanted}."]
    return [] if math.isclose(scale, 1) else [f"Its unit, {own}, is {scale:g} {wanted}."]
