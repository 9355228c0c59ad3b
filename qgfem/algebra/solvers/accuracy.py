"""When an iteration may stop."""

import math

ROUNDING = 1e-14  # of the solution: no iteration is asked for less
NOISE = 1e-12  # of the solution: an iteration that stalls below this has met its matrix's rounding


def allowed_error(tolerance: float, size: float, change: float) -> float:
    """`size` is the solution's norm, and `change` that of its difference from the last solution.

    The tolerance alone would accept the last solution whenever a step changes it by less, and the
    state would never move. So the error must also be a small share of the change.
    """
    return min(tolerance * size, max(min(1e-3, math.sqrt(tolerance)) * change, ROUNDING * size))
