"""The tables that say how it is solved, where it starts and what is written."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from qgfem.case import limits
from qgfem.case.discretizations import DISCRETIZATIONS, Row
from qgfem.case.values import (
    BY_LAYER,
    DISTINCT,
    NOT_NEGATIVE,
    POINTS,
    AbsolutePath,
    Duration,
    Finite,
    Label,
    Length,
    NotNegative,
    Switch,
    check,
    choice,
    integer,
    pair,
    radius,
    step,
)
from qgfem.forms.closures import CLOSURES
from qgfem.forms.statistics import FIELDS

from .base import Period, Steady, Table, Unsteady


class SpaceTable(Table):
    """The discretization in space."""

    discretization: Annotated[str, choice(*DISCRETIZATIONS)] = Field(
        description="`fv`, `cg1` to `cg3`, or `se2` to `se8`. "
        "By default `fv` on a rectangle of quadrilaterals, else `cg1`."
    )
    stabilization: NotNegative = Field(
        0.0, description="C of a term that damps what `cg` and `se` cannot resolve. Try 0.05."
    )

    @property
    def row(self) -> Row:
        return DISCRETIZATIONS[self.discretization]


class FilterTable(Table):
    """The Helmholtz filter."""

    kind: Annotated[
        Literal["none", "linear", "nonlinear", "deconvolution", "custom"],
        choice("none", "linear", "nonlinear", "deconvolution", "custom"),
    ] = Field(
        "none",
        description="`none`, or a(q): `linear`, `nonlinear`, `deconvolution`, or Python's `custom`.",
    )
    on: Annotated[Literal["q", "psi"], choice("q", "psi")] = Field(
        "q", description="What is filtered: `q` before the inversion, or `psi` after it."
    )
    alpha: Annotated[str, BeforeValidator(radius)] = Field(
        "h", description="The radius: a length, or a formula in the local spacing h."
    )
    order: Annotated[int, integer(0, limits.DECONVOLUTION_ORDER)] = Field(
        1, description="The order N of the deconvolution."
    )
    indicator: Label | None = Field(
        None, description="The name of the `custom` indicator, which a run records."
    )


class ClosureTable(Table):
    """A model of the eddies that the mesh cannot resolve."""

    kind: Annotated[str, choice("none", *CLOSURES)] = Field(
        "none",
        description="`none`, or the term that is added: " + ", ".join(f"`{name}`" for name in CLOSURES) + ".",
    )
    coefficient: NotNegative = Field(0.2, description="C: a multiple of h, or the share of energy returned.")


class TimeTable(Table):
    """The discretization in time."""

    scheme: Annotated[Literal["segregated", "coupled"], choice("segregated", "coupled")] = Field(
        description="The paper's `segregated` step is the default where `dt` is a number, in a closed basin "
        "without tracers. Else the default is `coupled`."
    )
    dt: Annotated[float | Literal["auto"], BeforeValidator(step)] = Field(
        "auto", description="The step; `auto`, for `coupled` only, follows the stability limits."
    )
    step_factor: Annotated[Finite, check(lambda value: 0 < value <= 2, "give a factor above 0, up to 2")] = (
        Field(
            1.0,
            description="Multiplies the automatic step's limit for advection. "
            "A factor above 1 is reduced automatically if the run starts to go unstable, "
            "and is taken as 1 if there are tracers.",
        )
    )
    end: Period = Field(description="The time at which the run ends.")
    average_from: Annotated[Duration, NOT_NEGATIVE] = Field(
        0.0, description="When means begin; may be after the end."
    )


class SolverTable(Table):
    """The linear algebra."""

    tolerance: Annotated[
        Finite, check(lambda value: 1e-16 <= value < 1, "give 1e-16 or more, and under 1")
    ] = Field(1e-9, description="Relative tolerance of every iterative solve. A small step tightens it.")
    assembly: Annotated[Literal["fast", "plain"], choice("fast", "plain")] = Field(
        "fast", description="`plain` assembles every step, and is the reference for `fast`."
    )
    method: Annotated[Literal["auto", "petsc"], choice("auto", "petsc")] = Field(
        "auto",
        description="`auto` takes the cheapest method for each matrix; `petsc` hands every solve to KSP.",
    )


class OutputTable(Table):
    """What is written, and at what intervals of model time."""

    fields_every: Period = Field(1.0, description="Between fields; 30 days in SI cases.")
    diagnostics_every: Period = Field(0.01, description="Between rows of diagnostics; 1 day in SI cases.")
    checkpoint_every: Period = Field(1.0, description="Between checkpoints; 30 days in SI cases.")
    extra: Annotated[tuple[Annotated[str, choice(*FIELDS)], ...], BY_LAYER, DISTINCT] = Field(
        (), description="More fields to store: " + ", ".join(f"`{name}`" for name in FIELDS) + "."
    )
    points: Annotated[tuple[Annotated[tuple[Length, Length], BeforeValidator(pair)], ...], POINTS] = Field(
        (), description="Places `[x, y]` at which every stored field is also written with the diagnostics."
    )
    paraview: Switch = Field(True, description="Whether the fields get a second copy, for ParaView.")


class InitialTable(Table):
    """The start: rest, or one of these."""

    psi: Steady | None = Field(
        None, description="ψ of each layer, as a formula in x and y (m²/s in SI cases)."
    )
    run: AbsolutePath | None = Field(None, description="The folder of a run whose last state is the start.")
    noise: NotNegative = Field(0.0, description="The standard deviation of noise in q, over the largest |q|.")
    noise_amplitude: NotNegative = Field(
        0.0, description="The same standard deviation in q's own unit (1/s in SI cases), in place of `noise`."
    )
    seed: Annotated[int, integer(0, 2**53)] = Field(1, description="Chooses the noise.")


class ExactTable(Table):
    """A manufactured solution. It excludes a forcing, a start, topography and SI units."""

    psi: Unsteady | None = Field(
        None, description="ψ of each layer in x, y and t. It gives the start, the forcing and the errors."
    )
