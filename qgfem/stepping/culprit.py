"""Which term grew fastest, for the message of a run that has blown up."""

import numpy as np

from qgfem.model import Ocean
from qgfem.model.starting import values_of


def fastest_term(ocean: Ocean, dt: float) -> str | None:
    """At the present state. It is the term that changes ∫(q − rest)² most, if that adds to it or is too
    stiff for the step. Else it is the largest term, since unstable advection adds nothing to that integral.
    """
    comm, rates = ocean.algebra.comm, ocean.fields()
    anomaly = values_of(ocean.q) - values_of(ocean.reference.at_rest)
    names = [name for name, layers in ocean.tendency.terms.items() if any(layers)]
    with np.errstate(all="ignore"):
        if not (names and 0 <= (size := comm.allreduce(np.vdot(anomaly, anomaly))) < np.inf):
            return None
        products = []
        for name in names:
            ocean.algebra.assign(dict(zip(rates, ocean.tendency.part(name), strict=True)))()
            products.append([np.vdot(x, values_of(rates)) for x in (anomaly, values_of(rates))])
        production, squares = np.nan_to_num(comm.allreduce(np.array(products)), nan=np.inf).T
    most = int(np.argmax(np.abs(production)))
    return names[most if production[most] > 0 or -production[most] * dt > size else int(np.argmax(squares))]
