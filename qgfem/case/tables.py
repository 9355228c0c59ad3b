"""The tables of a case, key by key. Rules that join several keys are in `rules`."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, field_validator

from qgfem.case import limits
from qgfem.case.discretizations import DISCRETIZATIONS, Row
from qgfem.case.values import (
    BY_LAYER,
    NOT_NEGATIVE,
    POSITIVE,
    AbsolutePath,
    Cells,
    Duration,
    Finite,
    Interval,
    Label,
    Length,
    NotNegative,
    Positive,
    Switch,
    by_layer,
    check,
    choice,
    degrees,
    finite,
    formula,
    formula_text,
    in_si,
    integer,
    is_list,
    names_grid,
    number,
    pair,
    radius,
    slip_condition,
    step,
)


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


class GriddedFile(Table):
    """A field on a grid in a NetCDF file."""

    file: AbsolutePath = Field(description="The NetCDF file, relative to the case file.")
    variable: Label | None = Field(None, description="The variable to read, where the file leaves a doubt.")


def _topography(value: Any, info: ValidationInfo) -> str | GriddedFile:
    if isinstance(value, Mapping) or names_grid(value):
        return GriddedFile.model_validate({"file": value} if names_grid(value) else value)
    return formula_text(value, "x", "y", *(["lon", "lat"] if in_si(info) else []))


def _by_interface(value: Any, layers: tuple[float, ...] | None) -> tuple[Any, ...]:
    """One value for each interface, from a list of them or one for all."""
    if layers is None:  # they have an error of their own, which is reported first
        return ()
    count = len(layers) - 1
    if not is_list(value):
        return (finite(value),) * count
    if len(value) != count:
        raise ValueError(
            f"{len(layers)} layer(s) need {count} value(s), not {len(value)}; give one per interface"
        )
    return tuple(value)


Topography = Annotated[str | GriddedFile, BeforeValidator(_topography)]
Orientation = Annotated[Literal["physical", "paper"], choice("physical", "paper")]
Latitude = Annotated[
    float, degrees("n", "s"), check(lambda angle: abs(angle) < 90, "give degrees between -90 and 90")
]
Longitude = Annotated[
    float, degrees("e", "w"), check(lambda angle: abs(angle) <= 360, "give degrees from -360 to 360")
]
Period = Annotated[Duration, POSITIVE]
Stress = Annotated[str, formula("x", "y", "t", "lon", "lat")]
Unsteady = Annotated[tuple[Annotated[str, formula("x", "y", "t")], ...], BY_LAYER]
Steady = Annotated[tuple[Annotated[str, formula("x", "y")], ...], BY_LAYER]

_ORIENTATION = "`physical` has the boundary current on the west wall; `paper` is its mirror image."


class PhysicsTable(Table):
    """The non-dimensional numbers."""

    Ro: Positive = Field(description="Rossby number.")
    Re: Annotated[float, BeforeValidator(number), POSITIVE] = Field(
        description="Reynolds number; `inf` for no viscosity."
    )
    delta: tuple[Positive, ...] = Field(
        description="Every layer's fraction of the depth, summing to 1, or the top one's of two layers."
    )
    Fr: tuple[NotNegative, ...] = Field(
        description="Froude number: one per interface, or one for all. One layer takes `[]`, or none."
    )
    Re4: Annotated[float, BeforeValidator(number), POSITIVE] | None = Field(
        None, description="The biharmonic viscosity is 1/Re4; by default there is none."
    )
    sigma: NotNegative = Field(0.0, description="Friction on the last layer.")
    orientation: Orientation = Field("physical", description=_ORIENTATION)
    topography: Topography | None = Field(None, description="η: a formula in x and y, or a gridded file.")

    @field_validator("delta", mode="before")
    @classmethod
    def _fractions(cls, value: Any) -> tuple[float, ...]:
        fractions = tuple(map(finite, by_layer(value)))
        if not all(1e-9 <= fraction <= 1 for fraction in fractions):
            raise ValueError("a fraction of the depth is out of range; give each from 1e-9 to 1")
        if not is_list(value) and fractions[0] < 1:
            return fractions[0], 1 - fractions[0]
        if abs((total := math.fsum(fractions)) - 1) > 1e-9:
            raise ValueError(f"the fractions sum to {total:.12g}; give every layer's, so that they sum to 1")
        return fractions

    @field_validator("Fr", mode="before")
    @classmethod
    def _interfaces(cls, value: Any, info: ValidationInfo) -> tuple[Any, ...]:
        return _by_interface(value, info.data.get("delta"))


class OceanTable(Table):
    """The ocean in SI units, in place of `[physics]`."""

    depths: Annotated[
        tuple[Annotated[Length, POSITIVE], ...], BY_LAYER, check(bool, "give at least one layer")
    ] = Field(description="Thickness of each layer, top first (m).")
    reduced_gravity: tuple[Positive, ...] = Field(
        description="g′: one per interface, or one for all (m/s²). One layer needs none."
    )
    latitude: Latitude | None = Field(
        None, description="Degrees north at y = 0, which give f₀ and β; by default the origin's."
    )
    f0: Finite | None = Field(None, description="Coriolis parameter (1/s); with `beta`, replaces `latitude`.")
    beta: Positive | None = Field(None, description="Northward gradient of the Coriolis parameter (1/(m s)).")
    viscosity: NotNegative = Field(description="Lateral eddy viscosity (m²/s); 0 for none.")
    hyperviscosity: NotNegative | None = Field(
        None, description="Biharmonic viscosity (m⁴/s); by default none."
    )
    drag: NotNegative = Field(0.0, description="Linear drag on the last layer (1/s).")
    density: Positive = Field(1025.0, description="Density of the water (kg/m³).")
    orientation: Orientation = Field("physical", description=_ORIENTATION)
    topography: Topography | None = Field(
        None,
        description="Height above the flat floor (m): a formula in x, y, lon and lat, or a gridded file.",
    )
    length: Annotated[Length, POSITIVE] | None = Field(
        None, description="Length scale L (m); by default the basin's width."
    )
    velocity: Positive | None = Field(
        None, description="Velocity scale U (m/s); by default max|curl τ| / (ρH₁β), or 0.01 without wind."
    )

    @field_validator("reduced_gravity", mode="before")
    @classmethod
    def _interfaces(cls, value: Any, info: ValidationInfo) -> tuple[Any, ...]:
        return _by_interface(value, info.data.get("depths"))


class WindTable(Table):
    """The wind stress of a case in SI units: formulas, or a gridded file."""

    tau_x: Stress | None = Field(
        None, description="Eastward stress (Pa) in x, y, t, lon and lat; by default 0."
    )
    tau_y: Stress | None = Field(None, description="Northward stress (Pa), likewise.")
    file: AbsolutePath | None = Field(
        None, description="A NetCDF file of stresses, in place of the formulas."
    )
    east: Label | None = Field(None, description="The file's variable for the eastward stress.")
    north: Label | None = Field(None, description="The file's variable for the northward stress.")


class DomainTable(Table):
    """The basin: a rectangle, which needs `x`, `y` and `nx`, or a mesh file."""

    x: Interval | None = Field(None, description="The west and east walls.")
    y: Interval | None = Field(None, description="The south and north walls.")
    nx: Cells | None = Field(None, description="Cells along x.")
    ny: Cells | None = Field(None, description="Cells along y; by default as many as make them square.")
    x_spacing: Annotated[str, formula("x")] | None = Field(
        None, description="The cells' relative widths, as a formula in x; by default they are equal."
    )
    y_spacing: Annotated[str, formula("y")] | None = Field(None, description="Their relative heights, in y.")
    cell: Annotated[Literal["quadrilateral", "triangle"], choice("quadrilateral", "triangle")] | None = Field(
        None, description="The rectangle's cells; by default quadrilaterals."
    )
    mesh: AbsolutePath | None = Field(
        None, description="A mesh file, relative to the case file. It replaces the rectangle."
    )
    origin: Annotated[tuple[Longitude, Latitude], BeforeValidator(pair)] | None = Field(
        None, description="Longitude and latitude of x = y = 0, in SI cases. A mesh file may carry its own."
    )


class ForcingTable(Table):
    """The source of potential vorticity."""

    F: Unsteady = Field(description="A formula in x, y and t for each layer, top first; by default 0.")
    tau: Annotated[tuple[Annotated[str, formula("x", "y", "t")], ...], BeforeValidator(pair)] | None = Field(
        None, description="The top layer's stress along x and y, in place of F = curl τ. Islands need it."
    )


class WallsTable(Table):
    """The conditions on the wall. Any but the defaults need the coupled scheme."""

    slip: Annotated[float | Literal["free", "none"], BeforeValidator(slip_condition)] = Field(
        "free", description="`free`, `none`, or a slip length."
    )
    conserve_mass: Switch = Field(False, description="Whether each layer keeps its volume.")

    @property
    def slip_length(self) -> float | None:
        return None if self.slip == "free" else 0.0 if self.slip == "none" else self.slip


class SpaceTable(Table):
    """The discretization in space."""

    discretization: Annotated[str, choice(*DISCRETIZATIONS)] = Field(
        description="`fv`, `cg1` to `cg3`, or `se2` to `se8`. "
        "By default `fv` on a rectangle of quadrilaterals, else `cg1`."
    )

    @property
    def row(self) -> Row:
        return DISCRETIZATIONS[self.discretization]


class FilterTable(Table):
    """The Helmholtz filter."""

    kind: Annotated[
        Literal["none", "linear", "nonlinear", "deconvolution", "custom"],
        choice("none", "linear", "nonlinear", "deconvolution", "custom"),
    ] = Field("none", description="The indicator a(q); `custom` is one written in Python.")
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

    kind: Annotated[
        Literal["none", "smagorinsky", "leith", "backscatter"],
        choice("none", "smagorinsky", "leith", "backscatter"),
    ] = Field("none", description="The term that is added; `backscatter` needs a biharmonic viscosity.")
    coefficient: NotNegative = Field(0.2, description="C: a multiple of h, or the share of energy returned.")


class TimeTable(Table):
    """The discretization in time."""

    scheme: Annotated[Literal["segregated", "coupled"], choice("segregated", "coupled")] = Field(
        description="The paper's step is the default where `dt` is a number, else the third-order one."
    )
    dt: Annotated[float | Literal["auto"], BeforeValidator(step)] = Field(
        "auto", description="The step; `auto`, for `coupled` only, follows the stability limits."
    )
    step_factor: Annotated[Finite, check(lambda value: 0 < value <= 2, "give a factor above 0, up to 2")] = (
        Field(
            1.0,
            description="Multiplies the automatic step's limit for advection. Above 1 it may be unstable.",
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
    """Intervals of model time."""

    fields_every: Period = Field(1.0, description="Between fields; 30 days in SI cases.")
    diagnostics_every: Period = Field(0.01, description="Between rows of diagnostics; 1 day in SI cases.")
    checkpoint_every: Period = Field(1.0, description="Between checkpoints; 30 days in SI cases.")


class InitialTable(Table):
    """The start: rest, or one of these."""

    psi: Steady | None = Field(
        None, description="ψ of each layer, as a formula in x and y (m²/s in SI cases)."
    )
    run: AbsolutePath | None = Field(None, description="The folder of a run whose last state is the start.")


class ExactTable(Table):
    """A manufactured solution. It excludes a forcing, a start, topography and SI units."""

    psi: Unsteady | None = Field(
        None, description="ψ of each layer in x, y and t. It gives the start, the forcing and the errors."
    )


def name_of(table: type[Table]) -> str:
    """As a case file has it, between brackets."""
    return table.__name__.removesuffix("Table").lower()


TABLES: dict[str, type[Table]] = {
    name_of(table): table for table in Table.__subclasses__() if table is not GriddedFile
}
