"""A file's variables: their attributes, their units, and their values with gaps masked."""

import contextlib
import functools
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from qgfem.errors import InputError

type Variable = Any  # netCDF4's

_NO_VALUE = 1e19  # past this, a value marks a gap in a file that declares none
_GAP_ATTRIBUTE = r"_?(fill|missing|bad|no_?data)_?(value)?_?"
_SYMBOLS = {"n": "N", "pa": "Pa", "hpa": "hPa", "nm": "N m", "kgm": "kg m", "dyncm": "dyn cm"}


@contextlib.contextmanager
def blaming(key: str, path: Path) -> Iterator[None]:
    """Put the key and the path in front of any complaint."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {path}: {error}") from None
    except (OSError, RuntimeError, UnicodeError) as error:  # netCDF4 raises the second for damaged data
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{key}: cannot read {path} ({reason}); give the path of a NetCDF file") from None


def grids(dataset: netCDF4.Dataset) -> dict[str, Variable]:
    """The numeric variables that are no coordinates."""
    variables = dataset.variables
    words = ("coordinates", "bounds", "climatology")
    named = {name for x in variables.values() for word in words for name in attribute(x, word).split()}
    return {
        name: x
        for name, x in variables.items()
        if x.ndim >= 2 and np.dtype(x.dtype).kind in "fiu" and name.lower() not in named
    }


def attribute(variable: Variable, name: str) -> str:
    """In lower case, or "" if there is none."""
    return str(variable.getncattr(name) if name in variable.ncattrs() else "").strip().lower()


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
    for name in filter(lambda name: re.fullmatch(_GAP_ATTRIBUTE, name.lower()), variable.ncattrs()):
        with contextlib.suppress(ValueError):
            marks += list(scale * np.ravel(variable.getncattr(name)).astype(float) + offset)
    for mark in marks:
        gaps |= np.abs(result - mark) <= min(1e-6 * abs(mark), abs(scale) / 2 if scale != 1 else np.inf)
    return np.where(gaps, np.nan, result)


def factor(units: str, wanted: str) -> float | None:
    """What turns a value in these units into the `wanted` ones, if anything does."""
    if units == wanted:
        return 1.0
    # Pint reads neither UDUNITS's bare exponents nor any letter case, and must not be given arithmetic.
    text = units.lower().replace("²", "2").replace("⁻", "-").replace("¹", "1")
    text = re.sub(r"[\^{}()]|\*\*", "", re.sub(r"(?<=[a-z\d])[._·](?=[a-z])", " ", text))
    if not (parts := re.fullmatch(r"(\d[\d.]*(?:e-?\d+)?)?((?:[ */]*+[a-z]++(?:-?\d)?){1,6})", text)):
        return None
    text = re.sub(r"[a-z]+", lambda word: _SYMBOLS.get(word[0], word[0]), parts[2])
    try:
        return _registry().Quantity(float(parts[1] or 1), re.sub(r"(-?\d)", r"**\1 ", text)).m_as(wanted)
    except Exception:  # Pint's parser raises many kinds
        return None


@functools.cache
def _registry() -> Any:
    import pint  # slow to import

    return pint.UnitRegistry()
