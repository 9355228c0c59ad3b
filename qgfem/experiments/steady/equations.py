"""The equations of a steady state: an ocean's tendency, as a function of one vector."""

import math
from collections.abc import Callable, Mapping

from mpi4py import MPI

import numpy as np

from qgfem.algebra import Symbol, chain
from qgfem.algebra.eigenvalues import Spectrum
from qgfem.algebra.jacobian import Jacobian
from qgfem.algebra.solvers.singular import area_fractions
from qgfem.errors import InputError, SolutionError
from qgfem.simulation.integrator import Integrator

_ROUNDING = 1e-14  # of the rates that noise as large as the state would have
_CONSERVED = 1e-11  # likewise


class SteadyEquations:
    """A vector has this rank's values of the variables that have a rate, and `start` is the model's own.

    Every method is collective.
    """

    def __init__(self, model: Integrator, check: Callable[[], None]) -> None:
        """`check` is called between solves, and may raise what stops them."""
        self.check = check
        self.model, self.comm, ocean, algebra = model, model.comm, model.ocean, model.algebra
        self._rates, self._array = ocean.state.tendency, algebra.variables.array
        self._evaluate = chain(ocean.diagnose, algebra.update(self._rates.values()))
        self._refuse_time()
        self.jacobian, self._restore = Jacobian(algebra, self._rates), ocean.snapshot()
        self.start = self.jacobian.join({x: self._array(x) for x in self._rates})
        # A variable's layers share one scale. The numbers are integrals of q, so they share q's.
        self._names = {x.function: name for name, layers in ocean.state.fields.items() for x in layers}
        area, nodes = math.prod(model.domain.sides), ocean.layout.total * len(ocean.layers)
        self._shares = self._filled({x: 1 / nodes if x in self._names else area**-2 for x in self._rates})
        self._groups = [
            self._filled({x: self._names.get(x, "q") == name for x in self._rates})
            for name in ocean.state.fields
        ]
        self._find_conserved(area)

    def rates(self, vector: np.ndarray) -> np.ndarray:
        """Put the model into this state, and return what its own time step would add."""
        for x, values in self.jacobian.split(vector).items():
            self._array(x)[:] = values
        try:
            self._evaluate()
            rates = self.jacobian.join({x: self._array(rate) for x, rate in self._rates.items()})
            if not self.comm.allreduce(np.isfinite(rates).all(), MPI.LAND):
                raise SolutionError("the tendency is not finite")
        except SolutionError:
            self._restore()  # or the iterative solvers would keep it for their guess
            raise
        return rates

    def mode(self, state: np.ndarray, vector: np.ndarray) -> dict[str, np.ndarray]:
        """An eigenvector's stored fields, whole on all ranks. ψ is 1 where it is largest."""
        sizes = self.sizes(np.abs(vector)) / np.where((own := self.sizes(state)) > 0, own, 1)
        names, step = list(self.model.ocean.state.fields), 1e-3 / sizes.max()
        found = self.changes(state, step * vector)
        field = found[
            "psi" if sizes[0] > 1e-8 * sizes.max() else names[sizes.argmax()]
        ]  # a tracer's own mode
        return {name: x / np.abs(field).max() / phase(field) for name, x in found.items()}

    def changes(self, state: np.ndarray, change: np.ndarray) -> dict[str, np.ndarray]:
        """Of the stored fields, which are linear in the state. The change may be complex."""
        stored, whole = self.model.ocean.stored, self.model.collector.whole
        found = dict.fromkeys(stored, np.zeros(()))
        for turn in (1, -1, 1j, -1j):
            self.rates(state + (change / turn).real)
            found = {name: found[name] + turn / 2 * whole(x) for name, x in stored.items()}
        self.rates(state)
        return found

    def sizes(self, vector: np.ndarray) -> np.ndarray:
        """The root mean square of each variable."""
        return np.sqrt(self.comm.allreduce(np.array([g @ (self._shares * vector**2) for g in self._groups])))

    def weights(self, sizes: np.ndarray) -> np.ndarray:
        """Of the norm in which a variable of its size is 1."""
        return self._shares * (np.where(sizes > 0, sizes, 1) ** -2.0 @ self._groups)

    def is_rounding(self, rates: np.ndarray) -> bool:
        return bool(np.all(self.sizes(rates) <= _ROUNDING * self._stiffness))

    def spectrum(self) -> Spectrum:
        """Of the Jacobian as last assembled, which must be of the model's present state."""
        limits, nodes = self.model.limits, self.model.ocean.layout.total
        crossing = limits.courant(1.0)
        # The rate at which a pattern as large as the basin propagates, is carried, or decays.
        scale = max(limits.wave_frequency, crossing / math.sqrt(nodes), 1 / (limits.stable_step() * nodes))
        return Spectrum(self.jacobian, scale, 2 * scale + crossing, self.check)

    def refuse_drift(self, rates: np.ndarray) -> None:
        """Newton's method holds what is conserved, so it would not notice a net source of it."""
        for name, weights, limit in self._integrals:
            if abs(self.comm.allreduce(weights @ rates)) > limit:
                raise InputError(
                    f"the integral of {name} has a net source and no sink, so there is no steady state: "
                    "give the source a mean of 0, or add a relaxation"
                )

    def _filled(self, values: Mapping[Symbol, float | np.ndarray]) -> np.ndarray:
        return self.jacobian.join({x: np.broadcast_to(values[x], self._array(x).shape) for x in self._rates})

    def _find_conserved(self, area: float) -> None:
        """The sums of integrals whose rate is the same in any state, such as a tracer's total."""
        fractions, symbols = area_fractions(self.model.ocean.layout), list(self._rates)
        means = [(x, fractions) for x in symbols if x in self._names]
        means += [(x, unit / area) for x in symbols if x not in self._names for unit in np.eye(x.value.size)]
        rows = np.array(
            [self._filled({y: weights if y is x else 0.0 for y in symbols}) for x, weights in means]
        )
        sizes, random = self.sizes(self.start), np.random.default_rng(self.comm.rank)
        reach = np.where(sizes > 0, sizes, 1e-6) @ self._groups * self.jacobian.free
        reach *= 1e-2 * self._filled({x: 1.0 if x in self._names else area for x in symbols})
        base = self.rates(self.start)
        changes = []
        for _ in range(len(rows) + 1):
            offsets = self.comm.bcast(random.random(len(symbols)))
            shape = self._filled(dict(zip(symbols, offsets, strict=True))) + random.random(len(reach))
            changes.append(self.rates(self.start + reach * shape) - base)
        self._stiffness = 1e2 * self.sizes(changes[0])
        typical = np.array(
            [
                self._stiffness[list(self.model.ocean.state.fields).index(self._names.get(x, "q"))]
                for x, _ in means
            ]
        )
        rows /= np.where(typical > 0, typical, 1)[:, None]
        sums, values, _ = np.linalg.svd(self.comm.allreduce(rows @ np.transpose(changes)), False)
        sums = sums.T[values < _CONSERVED * 1e-2]
        self.jacobian.conserved = sums @ rows
        names = [self._names.get(means[k][0], "q") for k in np.abs(sums).argmax(axis=1)]
        self._integrals = [
            (n, row, _CONSERVED) for n, row in zip(names, self.jacobian.conserved, strict=True)
        ]

    def _refuse_time(self) -> None:
        ocean, graph = self.model.ocean, self.model.algebra.graph
        read = graph.ancestors(self._rates.values())
        given = [x for x in self.model.algebra.variables.fields if x in read and x not in graph.definitions]
        changing, first = {ocean.prescribed.clock}, [self._array(x).copy() for x in given]
        for _ in ocean.prescribed.at_times(self.model.inputs.times):
            same = [np.array_equal(self._array(x), values) for x, values in zip(given, first, strict=True)]
            changing |= {
                x for x, *ranks in zip(given, *self.comm.allgather(same), strict=True) if not all(ranks)
            }
        if changing & read:
            terms = ocean.tendency.terms.items()
            names = [n for n, forms in terms if changing & graph.ancestors(filter(None, forms))]
            raise InputError(
                f"{f'the term {names[0]!r}' if names else 'a source'} changes with time, "
                "so there is no steady state: give it without t, or as its mean over time"
            )


def phase(field: np.ndarray) -> complex:
    """Where it is first largest, so that the rounding of other ranks does not choose a mirror image."""
    value = field.flat[np.argmax(np.abs(field) >= (1 - 1e-5) * np.abs(field).max())]
    return value / abs(value) if value else 1
