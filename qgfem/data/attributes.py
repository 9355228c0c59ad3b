"""The attributes that no reader acts on: each is harmless, or is reported, or has the file refused."""

import re
from collections.abc import Iterable, Sequence

from qgfem.errors import InputError

from .variables import GAP_ATTRIBUTE, Variable, attribute, listed, text, values

_USED = (
    "units|standard_name|long_name|axis|positive|coordinates|grid_mapping|cell_methods|calendar|cycle_length"
    f"|scale_factor|add_offset|valid_(min|max|range)|_unsigned|{GAP_ATTRIBUTE}"
)
_HARMLESS = "actual_range|comment|description|history|institution|references|source|title|_chunk.*|_coord.*"
# The others that CF defines, which are named before any of a data set's own.
_CF = (
    "bounds|climatology|cell_measures|ancillary_variables|units_metadata|formula_terms|computed_standard_name"
    "|month_lengths|leap_year|leap_month|compress|coordinate_interpolation|geometry|mesh|location.*|quantiz.*"
)
_MOST_NAMED = 6  # of a data set's own attributes. GRIB gives dozens
# Methods whose result is not a typical value of the quantity, and the parts of a cell that are the ocean.
_STATISTICS = r"(sum|max|min|mean_|anomaly)\w*|range|root_mean_square|standard_deviation|variance"
_MODIFIERS = r"( standard_error| status_flag| number_of_observations| detection_minimum|_anomaly)$"
_OCEAN = ("", "sea", "all_area_types", "ice_free_sea")


def cell_methods(variable: Variable) -> list[tuple[list[str], str, str]]:
    """The axes, the method and the part of the cell, of each entry."""
    entries = re.findall(
        r"((?:\w+: ?)+)(\w+)(?: where (\w+))?", re.sub(r"\(.*?\)", "", text(variable, "cell_methods"))
    )
    return [(re.findall(r"\w+", axes), method.lower(), part) for axes, method, part in entries]


def refuse_statistics(variable: Variable, key: str, allowed: Sequence[str] = ()) -> None:
    """Refuse a variance, a flag or the like. `key` would name the variable, which overrules this."""
    odd = [
        f'the cell_methods "{text(variable, "cell_methods")}"'
        for _, method, part in cell_methods(variable)
        if (re.fullmatch(_STATISTICS, method) and method not in allowed) or part not in _OCEAN
    ]
    if re.search(_MODIFIERS, name := attribute(variable, "standard_name")):
        odd.append(f'the standard name "{name}"')
    if odd := odd + ["flag_masks"] * bool(text(variable, "flag_masks")):
        raise InputError(
            f"{variable.name} has {odd[0]}, so it is not the quantity itself; "
            f'give another variable, or set {key} = "{variable.name}" to use it as it is'
        )


def remarks(variable: Variable, coordinates: Sequence[Variable], used: Iterable[str] = ()) -> list[str]:
    """Sentences on what is left over. `used` has further attributes that were, as in "time:bounds"."""
    notes, file = [], variable.group().variables
    if methods := text(variable, "cell_methods"):
        notes.append(f'Its cell_methods are "{methods}".')
    others = [*text(variable, "coordinates").split(), *variable.dimensions]
    others = [name for name in dict.fromkeys(others) if name not in [x.name for x in coordinates]]
    if single := [file[name] for name in others if name in file and file[name].size == 1]:
        notes.append(f"It is given only at {listed(map(_value, single))}.")
    unused = [name for name in others if name not in variable.dimensions and file.get(name) not in single]
    if unused := [name + " (not in the file)" * (name not in file) for name in unused]:
        notes.append(f"These of its coordinates are not used: {listed(unused)}.")

    left = [
        (not re.fullmatch(_CF, name), f"{x.name}:{name}")
        for x in (variable, *coordinates)
        for name in x.ncattrs()
        if not re.fullmatch(f"{_USED}|{_HARMLESS}", name.lower()) and f"{x.name}:{name}" not in used
    ]
    standard, own = ([name for is_own, name in left if is_own == kind] for kind in (False, True))
    more = [f"{len(own) - _MOST_NAMED} more that CF does not define"] * (len(own) > _MOST_NAMED)
    if left:
        notes.append(f"These attributes are not used: {listed(standard + own[:_MOST_NAMED] + more)}.")
    return notes


def _value(scalar: Variable) -> str:
    is_number = getattr(scalar.dtype, "kind", "") in ("f", "i", "u")
    value = f"{values(scalar).item():.10g}" if is_number else "".join(map(str, scalar[...]))
    return f"{scalar.name} = {value} {text(scalar, 'units')}".strip()
