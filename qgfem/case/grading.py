"""The edges of a rectangle's cells, from their relative widths."""

import numpy as np

from qgfem.case.formulas.formula import parse
from qgfem.case.tables import DomainTable
from qgfem.errors import InputError


def edges(domain: DomainTable, axis: str) -> np.ndarray:
    """Along "x" or "y". They share out ∫ds/spacing equally."""
    (low, high), cells = getattr(domain, axis), getattr(domain, f"n{axis}")
    spacing = parse(getattr(domain, f"{axis}_spacing") or "1", [axis])
    places = np.linspace(low, high, 2 * max(20_000, 10 * cells) + 1)
    widths = spacing.evaluate(**{axis: places})
    with np.errstate(all="ignore"):
        share = np.append(0, np.cumsum(widths.max() / widths[1::2]))
        result = np.interp(np.linspace(0, share[-1], cells + 1), share, places[::2])
    if len(bad := np.flatnonzero(~((widths > 0) & np.isfinite(widths)))):
        raise InputError(
            f"domain.{axis}_spacing: it is {widths[bad[0]]:g} at {axis} = {places[bad[0]]:g}; "
            "give a formula that is positive and finite from wall to wall"
        )
    if not widths.min() > 1e-6 * widths.max():
        raise InputError(
            f"domain.{axis}_spacing: it nearly vanishes at {axis} = {places[widths.argmin()]:g}; "
            "keep its smallest value above a millionth of its largest"
        )
    return result if np.ptp(widths) else np.linspace(low, high, cells + 1)
