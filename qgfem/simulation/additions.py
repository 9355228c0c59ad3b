"""What a user adds to a case in Python, checked before anything is built."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from qgfem import forms
from qgfem.case import Case
from qgfem.case.values import label
from qgfem.diagnostics import budgets
from qgfem.errors import InputError
from qgfem.forms.indicators import Indicator
from qgfem.model import Additions
from qgfem.output import quantities

type Functions = Mapping[str, Any] | None

_STORED = {*quantities.STATE, *quantities.DIAGNOSTICS, *quantities.PLACES}


def checked_additions(
    indicator: Indicator | None,
    terms: Functions,
    sources: Functions,
    statistics: Functions,
    parameters: Functions = None,
) -> Additions:
    """Each name gets a column or a variable in the run's files, so it may not be one that is taken."""
    terms = _by_name("terms", terms, {*budgets.OWN_NAMES})
    built_in = {*budgets.OWN_NAMES, *forms.transport.TERMS, *forms.closures.NAMES}
    sources = _by_name("sources", sources, {*built_in, *terms})
    statistics = _by_name(
        "statistics", statistics, {*_STORED, *forms.statistics.FIELDS, *forms.statistics.EDDIES}
    )
    for name in statistics:
        if not re.fullmatch("[A-Za-z][A-Za-z0-9_]*", name):
            raise InputError(
                f"statistics[{name!r}]: NetCDF needs a name of ASCII letters, digits and _; rename it"
            )
    wrapped = {
        name: x if isinstance(x, forms.Statistic) else forms.Statistic(x) for name, x in statistics.items()
    }
    if not isinstance(parameters := {} if parameters is None else parameters, Mapping):
        raise InputError('parameters: give a dictionary of values, as in parameters={"nu": 1e-6}')
    return Additions(indicator, terms, sources, wrapped, dict(parameters))


def _by_name(key: str, functions: Functions, taken: set[str]) -> dict[str, Any]:
    if not isinstance(functions := functions or {}, Mapping):
        raise InputError(f'{key}: give a dictionary of functions, as in {key}={{"name": function}}')
    for name, function in functions.items():
        try:
            if label(name) is not name or not callable(getattr(function, "value", function)):
                raise ValueError(
                    "give a plain name as the key, and a function as its value; "
                    "to switch a term off, give a function that returns None"
                )
            if name in taken:
                raise ValueError("the run's files already have that name; rename it")
        except ValueError as error:
            raise InputError(f"{key}[{name!r}]: {error}") from None
    return dict(functions)


def refuse_taken_names(case: Case, statistics: Iterable[str]) -> None:
    """Those of the tracers and of a channel's diagnostics depend on the case."""
    taken = {*_STORED, *forms.statistics.FIELDS, *forms.statistics.EDDIES}
    taken |= {*quantities.CHANNEL} if case.domain.periodic == "x" else set()
    taken |= {"volume", "circulation"} & case.tracers.keys()  # the numbers of the state
    for name in case.tracers:
        if clash := taken & (own := {name, f"{name}_integral", *forms.statistics.of_tracer(name)}):
            raise InputError(
                f"tracers.{name}: the run's files already have the name {min(clash)}; rename the tracer"
            )
        taken |= own
    for name in taken.intersection(statistics):
        raise InputError(f"statistics[{name!r}]: the run's files already have that name; rename it")
