"""Named numbers and fields that may change between steps, with no rebuild."""

from collections.abc import MutableMapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from qgfem.algebra import Symbol, Vector
from qgfem.case.messages import suggest
from qgfem.case.values import label
from qgfem.errors import InputError

from .setup.inputs import Inputs
from .terms.guards import TermError


@dataclass(eq=False)
class Parameter:
    """`value` is whole on every rank. That of a field is shaped as in fields.nc, after any leading axis."""

    storage: fem.Constant | list[Vector]
    shape: tuple[int, ...]
    sign: str  # "positive", "0 or more", or "" for any
    value: np.ndarray
    given: Any = None  # the object that `value` was read from
    first: np.ndarray | None = None  # its value at the start of the run

    @property
    def summary(self) -> Any:
        """For summary.json."""
        return "a field, stored in the checkpoint" if isinstance(self.storage, list) else self.value.tolist()

    @property
    def symbols(self) -> list[Symbol]:
        return [x.function for x in self.storage] if isinstance(self.storage, list) else [self.storage]


class Parameters:
    """`values` is the user's own dictionary, which is read before each step. Every method is collective."""

    def __init__(self, values: MutableMapping[str, Any], inputs: Inputs) -> None:
        self.values, self._inputs, self._algebra = values, inputs, inputs.prescribed.algebra
        self.declared: dict[str, Parameter] = {}

    def numbers(self, name: str, default: Any, sign: str = "") -> Expr:
        """A number or an array. `sign` may be "positive" or "0 or more"."""
        if name not in self.declared:
            first = default if self.values.get(name) is None else self.values[name]
            shape = _real(name, first if default is None else default).shape
            self._declare(name, default, self._algebra.variable(shape), shape, sign)
        if isinstance(storage := self.declared[name].storage, list):
            raise InputError(f"parameters[{name!r}]: it is a field elsewhere; give field=True everywhere")
        return storage

    def fields(self, name: str, default: Any, leading: tuple[int, ...] = ()) -> list[Expr]:
        """One for each place along the `leading` axis."""
        if name not in self.declared:
            vectors = [self._algebra.field(self._inputs.element) for _ in range(int(np.prod(leading)))]
            self._declare(name, default, vectors, (*leading, *self._inputs.collector.shape), "")
        if not isinstance(self.declared[name].storage, list):
            raise InputError(f"parameters[{name!r}]: it is a number elsewhere; give field=True everywhere")
        return self.declared[name].symbols

    def named(self, name: str, default: Any = None, field: bool = False) -> Expr:
        """One that a user's function asks for."""
        if not isinstance(name, str) or not name.isidentifier() or label(name) != name:
            raise TermError(f"{name!r} cannot name a parameter; give a word of letters, digits and _")
        # Bare, a Constant would let float() take its present value.
        return self.fields(name, default)[0] if field else ufl.variable(self.numbers(name, default))

    def of_case(self, key: str, value: float | None, sign: str = "positive") -> Expr | float | None:
        """A number of the case: a parameter if the user has named its key, and else as it is."""
        return self.numbers(key, value, sign) if key in self.values else value

    def _declare(self, name: str, default: Any, storage: Any, shape: tuple[int, ...], sign: str) -> None:
        if self.values.get(name) is None:
            if default is None:
                raise InputError(f"parameters[{name!r}]: it has no default; give it a value")
            self.values[name] = default

        self.declared[name] = Parameter(storage, shape, sign, np.full(shape, np.nan))
        self._read(name)
        self.declared[name].first = self.declared[name].value

    def refuse_unused(self) -> None:
        for name in self.values.keys() - self.declared.keys():
            fix = suggest(name, self.declared) if self.declared else "remove it"
            raise InputError(f"parameters[{name!r}]: neither a term nor this case has that parameter; {fix}")

    def refresh(self) -> set[Symbol]:
        """Take over the user's values, and return the symbols that have changed."""
        if not (self.declared or self.values):
            return set()
        self.refuse_unused()
        changed = [name for name in self.declared if self._differs(name)]
        if self._algebra.comm.size > 1 and self._algebra.comm.allreduce(len(changed)):
            changed = sorted({name for names in self._algebra.comm.allgather(changed) for name in names})
        for name in changed:
            self._read(name)
        return {symbol for name in changed for symbol in self.declared[name].symbols}

    def _differs(self, name: str) -> bool:
        given: Any = self.values.get(name)
        before = self.declared[name].given
        return given is not before and not np.array_equal(given, before)

    def _read(self, name: str) -> None:
        """All ranks take the value of rank 0."""
        parameter, own = self.declared[name], self.values.get(name)
        value = self.convert(name, self._algebra.comm.bcast(own))
        parameter.value, parameter.given = value, own if np.isscalar(own) else np.array(own)
        if isinstance(parameter.storage, list):
            rows = value.reshape(len(parameter.storage), -1)
            self._inputs.collector.scatter(rows if self._algebra.comm.rank == 0 else None, parameter.storage)
        else:
            parameter.storage.value[...] = value

    def convert(self, name: str, given: Any) -> np.ndarray:
        """A value in the parameter's own shape. A field may also be one number, or a formula in x and y."""
        parameter, key, inputs = self.declared[name], f"parameters[{name!r}]", self._inputs
        is_field, points = isinstance(parameter.storage, list), inputs.collector.shape
        if is_field and isinstance(given, str):
            given = inputs.at_nodes(given, key)
        elif is_field and isinstance(given, list | tuple) and any(isinstance(x, str) for x in given):
            given = [inputs.at_nodes(str(text), key) for text in given]
        value = _real(name, given)
        if value.shape != parameter.shape and not (is_field and not value.ndim and parameter.shape == points):
            wanted = f"an array of the shape {parameter.shape}" if parameter.shape else "one number"
            raise InputError(f"{key}: it has the shape {value.shape}; give {wanted}")
        if parameter.sign and np.any(value <= 0 if parameter.sign == "positive" else value < 0):
            raise InputError(f"{key}: {value} is out of range; give a number that is {parameter.sign}")
        return np.broadcast_to(value, parameter.shape).copy()


def _real(name: str, given: Any) -> np.ndarray:
    try:
        value = np.asarray(given)
    except ValueError:
        value = np.asarray(None)
    if value.dtype.kind not in "fiu" or np.ma.is_masked(given) or not np.isfinite(value).all():
        raise InputError(f"parameters[{name!r}]: it is not a finite number, or an array of them; give one")
    return value.astype(float)


def value_of(number: Expr | float) -> float:
    """The present value of an expression in constants."""
    return float(ufl.as_ufl(number)((0, 0)))
