"""Which term grew fastest, for the message of a run that has blown up."""

from contextlib import suppress

import numpy as np

from qgfem.errors import SolutionError
from qgfem.model import Ocean
from qgfem.model.starting import values_of

from .coupled import Coupled
from .segregated import Segregated

_MODERATE = 1e50  # at a state whose square is under this, a term that is not finite has not overflowed


def fastest_term(ocean: Ocean, scheme: Coupled | Segregated, time: float, dt: float) -> str | None:
    """In the step from `time` that has failed.

    That is one which is not finite. Or it is the one that changes ∫(q − rest)² most, if it adds to that or is
    too stiff for the step. Else it is the largest, since unstable advection adds nothing to that integral.
    """
    names = [name for name, layers in ocean.tendency.terms.items() if any(layers)]
    rates, states = ocean.fields(), list[tuple]()
    parts = [ocean.algebra.assign(dict(zip(rates, ocean.tendency.part(name), strict=True))) for name in names]

    def measure() -> None:
        """Σ anomaly², and for each term Σ anomaly × term and Σ term²."""
        anomaly, sums = values_of(ocean.q) - values_of(ocean.reference.at_rest), []
        for evaluate in parts:
            evaluate()
            sums.append([np.vdot(x, values_of(rates)) for x in (anomaly, values_of(rates))])
        size = ocean.algebra.comm.allreduce(np.vdot(anomaly, anomaly))
        if names and size < (_MODERATE if states else np.inf):
            states.append((size, *ocean.algebra.comm.allreduce(np.array(sums)).T))

    with np.errstate(all="ignore"), suppress(SolutionError):
        if isinstance(scheme, Coupled) and dt > 0:
            scheme.undo(time)
            measure()
            scheme.step(time, dt, [measure] * 5)
        else:
            measure()
    if not states:
        return None
    for _, _, squares in states:
        if not np.isfinite(squares).all():
            return names[int(np.argmin(np.isfinite(squares)))]
    size, production, squares = states[0]
    most = int(np.argmax(np.abs(production)))
    return names[most if production[most] > 0 or -production[most] * dt > size else int(np.argmax(squares))]
