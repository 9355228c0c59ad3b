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
        description="Finite volumes (`fv`), continuous Galerkin elements (`cg1` to `cg3`), or spectral "
        "elements (`se2` to `se8`); the digit is the degree. "
        "The default is `fv` on a rectangle of quadrilaterals, and `cg1` on any other mesh."
    )
    stabilization: NotNegative = Field(
        0.0,
        description="The coefficient of a term that damps the scales which `cg` and `se` cannot resolve. "
        "A value of 0.05 suits most flows.",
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
        description="`none` for no filter, or the filter's indicator function a(q): `linear`, `nonlinear`, "
        "`deconvolution`, or `custom` for one that you write in Python.",
    )
    on: Annotated[Literal["q", "psi"], choice("q", "psi")] = Field(
        "q", description="What is filtered: `q` before the inversion, or `psi` after it."
    )
    alpha: Annotated[str, BeforeValidator(radius)] = Field(
        "h",
        description="The filter's radius α: a length, or a formula in the local spacing h of the unknowns.",
    )
    order: Annotated[int, integer(0, limits.DECONVOLUTION_ORDER)] = Field(
        1, description="The order N of the `deconvolution` indicator."
    )
    indicator: Label | None = Field(
        None, description="The name of a `custom` indicator. A run from Python fills this in itself."
    )


class ClosureTable(Table):
    """A model of the eddies that the mesh cannot resolve."""

    kind: Annotated[str, choice("none", *CLOSURES)] = Field(
        "none",
        description="`none`, or the closure to add to the equations: "
        + ", ".join(f"`{name}`" for name in CLOSURES)
        + ".",
    )
    coefficient: NotNegative = Field(
        0.2,
        description="The closure's coefficient C. For `smagorinsky` and `leith`, C times the spacing h is "
        "the mixing length. For `backscatter`, C is the fraction of the dissipated energy that is returned.",
    )


class TimeTable(Table):
    """The discretization in time."""

    scheme: Annotated[Literal["segregated", "coupled"], choice("segregated", "coupled")] = Field(
        description="`segregated` is the paper's first-order scheme, which steps one layer after another. "
        "`coupled` is a Runge-Kutta scheme for all layers together. The default is `segregated` if `dt` is "
        "a number, the basin is closed and there are no tracers, and otherwise `coupled`."
    )
    dt: Annotated[float | Literal["auto"], BeforeValidator(step)] = Field(
        "auto",
        description="The time step. With `auto`, which needs the `coupled` scheme, "
        "each step is chosen from the stability limits.",
    )
    step_factor: Annotated[
        Finite, check(lambda value: 0 < value <= 2, "give a factor above 0 and at most 2")
    ] = Field(
        1.0,
        description="Multiplies the automatic step's limit for advection. "
        "A factor above 1 is reduced automatically if the run starts to go unstable, "
        "and is taken as 1 if there are tracers.",
    )
    end: Period = Field(description="The time at which the run ends.")
    average_from: Annotated[Duration, NOT_NEGATIVE] = Field(
        0.0, description="The time at which the time means start. If it is after `end`, the run has no means."
    )


class SolverTable(Table):
    """The linear algebra."""

    tolerance: Annotated[
        Finite, check(lambda value: 1e-16 <= value < 1, "give a tolerance of at least 1e-16 and below 1")
    ] = Field(
        1e-9,
        description="The relative tolerance of every iterative solve. "
        "It is tightened automatically when a step changes the solution very little.",
    )
    assembly: Annotated[Literal["fast", "plain"], choice("fast", "plain")] = Field(
        "fast",
        description="`fast` applies the forms by compiled loops. `plain` lets DOLFINx assemble them at "
        "every step, which is slow, and serves to check `fast`.",
    )
    method: Annotated[Literal["auto", "petsc"], choice("auto", "petsc")] = Field(
        "auto",
        description="`auto` takes the cheapest method for each matrix; `petsc` hands every solve to "
        "PETSc's KSP.",
    )


class OutputTable(Table):
    """What is written, and at what intervals of model time."""

    fields_every: Period = Field(
        1.0, description="The time between stored fields. In SI cases the default is 30 days."
    )
    diagnostics_every: Period = Field(
        0.01, description="The time between rows of diagnostics. In SI cases the default is 1 day."
    )
    checkpoint_every: Period = Field(
        1.0, description="The time between checkpoints. In SI cases the default is 30 days."
    )
    extra: Annotated[tuple[Annotated[str, choice(*FIELDS)], ...], BY_LAYER, DISTINCT] = Field(
        (), description="More fields to store: " + ", ".join(f"`{name}`" for name in FIELDS) + "."
    )
    points: Annotated[tuple[Annotated[tuple[Length, Length], BeforeValidator(pair)], ...], POINTS] = Field(
        (),
        description="A list of stations, each `[x, y]`. Every stored field is written there "
        "as often as the diagnostics are.",
    )
    paraview: Switch = Field(True, description="Whether a second copy of the fields is written for ParaView.")


class InitialTable(Table):
    """The initial state. By default the ocean starts at rest."""

    psi: Steady | None = Field(
        None, description="ψ of each layer, as a formula in x and y (m²/s in SI cases)."
    )
    run: AbsolutePath | None = Field(
        None, description="The folder of another run. This run starts from its last state."
    )
    noise: NotNegative = Field(
        0.0,
        description="Adds random noise to q. The value is its standard deviation, "
        "as a fraction of the largest |q|.",
    )
    noise_amplitude: NotNegative = Field(
        0.0,
        description="The noise's standard deviation in the unit of q (1/s in SI cases). "
        "Give this or `noise`, but not both.",
    )
    seed: Annotated[int, integer(0, 2**53)] = Field(
        1, description="The seed of the random numbers for the noise."
    )


class ExactTable(Table):
    """A manufactured solution. It cannot be combined with a forcing, a start, topography or SI units."""

    psi: Unsteady | None = Field(
        None,
        description="The exact ψ of each layer, as a formula in x, y and t. The initial state and the "
        "forcing are derived from it, and the run reports its errors against it.",
    )
