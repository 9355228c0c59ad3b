"""The tables that describe an ocean: its numbers, its wind, its basin and its walls."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator

from qgfem.case.messages import counted
from qgfem.case.values import (
    BY_LAYER,
    NOT_NEGATIVE,
    POSITIVE,
    AbsolutePath,
    Cells,
    Files,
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
    is_list,
    names_grid,
    number,
    pair,
    slip_condition,
)

from .base import Period, Steady, Table, Unsteady

_MISSING = "A value that marks missing data, if the file does not declare it."


class GriddedFile(Table):
    """A field on a grid in a NetCDF file."""

    file: AbsolutePath = Field(description="The NetCDF file, relative to the case file.")
    variable: Label | None = Field(None, description="The variable to read, if the file leaves a doubt.")
    positive: Annotated[Literal["up", "down", "height"], choice("up", "down", "height")] | None = Field(
        None,
        description="`up` for an elevation above sea level, `down` for a depth below it, or `height` for a "
        "height above the flat bottom. By default the file decides.",
    )
    units: Label | None = Field(None, description="The unit of the variable. It overrules the file's.")
    missing: Finite | None = Field(None, description=_MISSING)
    cap: Length | None = Field(None, description="Heights above the flat bottom are cut off at this value.")
    smoothing: Annotated[Length, NOT_NEGATIVE] | None = Field(
        None, description="The standard deviation of a Gaussian that smooths the heights, after the cap."
    )


def _topography(value: Any, info: ValidationInfo) -> str | GriddedFile:
    if isinstance(value, Mapping) or names_grid(value):
        return GriddedFile.model_validate(
            {"file": value} if names_grid(value) else value, context=info.context
        )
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
            f"{counted(len(value), 'value')} for {counted(count, 'interface')} between layers; "
            "give one for each"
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
Stress = Annotated[str, formula("x", "y", "t", "lon", "lat")]

Flow = Annotated[tuple[Finite, ...], BY_LAYER]
Slip = Annotated[float | Literal["free", "none"], BeforeValidator(slip_condition)]

_ORIENTATION = (
    "`physical` puts the boundary current on the west wall, as on Earth. `paper` puts it on the east."
)


class PhysicsTable(Table):
    """The non-dimensional numbers."""

    Ro: Positive = Field(description="Rossby number.")
    Re: Annotated[float, BeforeValidator(number), POSITIVE] = Field(
        description="Reynolds number; `inf` for no viscosity."
    )
    delta: tuple[Positive, ...] = Field(
        description="Each layer's fraction of the total depth, top first; they must sum to 1. "
        "A single number below 1 means two layers, and is the top layer's fraction."
    )
    Fr: tuple[NotNegative, ...] = Field(
        description="The Froude number of each interface, or one number for all of them. "
        "For a single layer, give `[]` or leave it out."
    )
    Re4: Annotated[float, BeforeValidator(number), POSITIVE] | None = Field(
        None, description="The biharmonic viscosity is 1/Re4; by default there is none."
    )
    sigma: NotNegative = Field(0.0, description="The coefficient of linear friction on the bottom layer.")
    beta: NotNegative = Field(1.0, description="The gradient of the Coriolis parameter; 0 gives an f-plane.")
    background_flow: Flow | None = Field(
        None, description="A uniform eastward velocity in each layer. It needs `domain.periodic`."
    )
    orientation: Orientation = Field("physical", description=_ORIENTATION)
    topography: Topography | None = Field(
        None,
        description="η, the topography's part of q: a formula in x and y, or a NetCDF file.",
    )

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
        description="The reduced gravity g′ of each interface, or one number for all of them (m/s²). "
        "For a single layer, leave it out."
    )
    latitude: Latitude | None = Field(
        None,
        description="The latitude of y = 0 in degrees north, which gives f₀ and β. "
        "By default it is the latitude of the basin's origin.",
    )
    f0: Finite | None = Field(
        None, description="The Coriolis parameter (1/s). Give it with `beta`, in place of `latitude`."
    )
    beta: NotNegative | None = Field(
        None, description="Northward gradient of the Coriolis parameter (1/(m s)); 0 gives an f-plane."
    )
    background_flow: Flow | None = Field(
        None, description="A uniform eastward velocity in each layer (m/s). It needs `domain.periodic`."
    )
    viscosity: NotNegative = Field(description="Lateral eddy viscosity (m²/s); 0 for none.")
    hyperviscosity: NotNegative | None = Field(
        None, description="Biharmonic viscosity (m⁴/s); by default none."
    )
    drag: NotNegative = Field(0.0, description="Linear drag on the bottom layer (1/s).")
    density: Positive = Field(1025.0, description="Density of the water (kg/m³).")
    orientation: Orientation = Field("physical", description=_ORIENTATION)
    topography: Topography | None = Field(
        None,
        description="The height of the sea floor above a flat bottom (m): "
        "a formula in x, y, lon and lat, or a NetCDF file.",
    )
    length: Annotated[Length, POSITIVE] | None = Field(
        None,
        description="The length scale L of the reported Ro and Re (m). By default it is the basin's width.",
    )
    velocity: Positive | None = Field(
        None,
        description="The velocity scale U of the reported Ro and Re (m/s). By default it is the Sverdrup "
        "velocity max|curl τ| / (ρH₁β), or 0.01 without wind or β. The maximum is over a formula's first "
        "year, or over a file's records.",
    )

    @field_validator("reduced_gravity", mode="before")
    @classmethod
    def _interfaces(cls, value: Any, info: ValidationInfo) -> tuple[Any, ...]:
        return _by_interface(value, info.data.get("depths"))


class WindTable(Table):
    """The wind stress of a case in SI units: formulas, or a gridded file."""

    tau_x: Stress | None = Field(
        None,
        description="The eastward stress (Pa), as a formula in x, y, t, lon and lat. By default it is 0.",
    )
    tau_y: Stress | None = Field(
        None, description="The northward stress (Pa), as a formula of the same kind."
    )
    file: Files | None = Field(
        None,
        description="A NetCDF file of stresses, in place of the formulas. "
        "If each component has its own file, list both, the eastward one first.",
    )
    east: Label | None = Field(None, description="The file's variable for the eastward stress.")
    north: Label | None = Field(None, description="The file's variable for the northward stress.")
    positive: Annotated[Literal["down", "up"], choice("down", "up")] | None = Field(
        None,
        description="`down` if the file has the stress on the ocean, or `up` if it has the stress on the "
        "air. By default the file decides.",
    )
    time: Annotated[Literal["mean", "cyclic", "series"], choice("mean", "cyclic", "series")] = Field(
        "mean",
        description="How the file's records are used: `mean` averages them, `cyclic` repeats them, "
        "and `series` follows them once.",
    )
    components: Annotated[Literal["geographic", "grid"], choice("geographic", "grid")] | None = Field(
        None,
        description="On a curvilinear or projected grid: `geographic` if the components are eastward and "
        "northward, or `grid` if they lie along the grid's axes. By default the file's names decide.",
    )
    units: Label | None = Field(None, description="The unit of the stress. It overrules the file's.")
    missing: Finite | None = Field(None, description=_MISSING)
    accumulation: Period | None = Field(
        None, description="For an accumulated stress, in N m⁻² s: the time over which each record was summed."
    )

    @property
    def files(self) -> tuple[Path, ...]:
        return self.file if isinstance(self.file, tuple) else (self.file,) if self.file else ()


class DomainTable(Table):
    """The basin: a rectangle, which needs `x`, `y` and `nx`, or a mesh file."""

    x: Interval | None = Field(None, description="The x of the west and east walls.")
    y: Interval | None = Field(None, description="The y of the south and north walls.")
    nx: Cells | None = Field(None, description="The number of cells along x.")
    ny: Cells | None = Field(None, description="The number of cells along y; by default they are square.")
    periodic: Annotated[Literal["x", "xy"], choice("x", "xy")] | None = Field(
        None,
        description="`x` makes a channel, and `xy` an ocean with no wall. By default the basin is closed.",
    )
    x_spacing: Annotated[str, formula("x")] | None = Field(
        None, description="The cells' relative widths, as a formula in x; by default they are equal."
    )
    y_spacing: Annotated[str, formula("y")] | None = Field(
        None, description="The cells' relative heights, as a formula in y."
    )
    cell: Annotated[Literal["quadrilateral", "triangle"], choice("quadrilateral", "triangle")] | None = Field(
        None, description="The shape of a rectangle's cells: `quadrilateral`, the default, or `triangle`."
    )
    mesh: AbsolutePath | None = Field(
        None, description="A mesh file, relative to the case file. It replaces the rectangle."
    )
    units: Label | None = Field(
        None,
        description="The unit of a mesh file's coordinates in an SI case: `m`, `km`, `degrees`, "
        "or a coordinate system such as EPSG:3857.",
    )
    origin: Annotated[tuple[Longitude, Latitude], BeforeValidator(pair)] | None = Field(
        None, description="Longitude and latitude of x = y = 0, in SI cases. A mesh file may carry its own."
    )

    @property
    def periodic_axes(self) -> tuple[bool, bool]:
        return self.periodic is not None, self.periodic == "xy"


class ForcingTable(Table):
    """The source of potential vorticity."""

    F: Unsteady = Field(
        description="The forcing of each layer, top first, as formulas in x, y and t. By default it is 0."
    )
    tau: Annotated[tuple[Annotated[str, formula("x", "y", "t")], ...], BeforeValidator(pair)] | None = Field(
        None,
        description="The stress on the top layer along x and y, as two formulas. It replaces `F`, which "
        "becomes its curl. Basins with islands, and channels, need the stress.",
    )


class Sides(Table):
    """The slip on each side of a rectangle."""

    west: Slip = "free"
    east: Slip = "free"
    south: Slip = "free"
    north: Slip = "free"


def _slip(value: Any, info: ValidationInfo) -> float | str | Sides:
    if not isinstance(value, Mapping | Sides):
        return slip_condition(value, info)
    sides = Sides.model_validate(value, context=info.context)
    return sides if len(set(dict(sides).values())) > 1 else sides.west


class WallsTable(Table):
    """The conditions on the wall. The segregated scheme allows only the defaults."""

    slip: Annotated[float | Literal["free", "none"] | Sides, BeforeValidator(_slip)] = Field(
        "free",
        description="`free` for free slip, `none` for no slip, or a slip length. A rectangle may have one "
        'for each side, as in `{ west = "none", east = "none" }`; the other sides then have free slip.',
    )
    conserve_mass: Switch = Field(
        False, description="Whether each layer keeps its volume. In a channel it is `true` by default."
    )

    @property
    def slip_lengths(self) -> dict[str, float]:
        """By side. That of free slip is infinite."""
        sides = (
            dict(self.slip) if isinstance(self.slip, Sides) else dict.fromkeys(Sides.model_fields, self.slip)
        )
        return {side: math.inf if x == "free" else 0.0 if x == "none" else x for side, x in sides.items()}

    @property
    def slip_length(self) -> float | None:
        """The shortest of any side, or None if all have free slip."""
        return None if self.slip == "free" else min(self.slip_lengths.values())


class TracerTable(Table):
    """A concentration that the flow carries in every layer. It is stored under NAME."""

    initial: Steady = Field(
        ("0",), description="The concentration at the start: a formula in x and y, or one for each layer."
    )
    diffusivity: NotNegative = Field(0.0, description="The tracer's diffusivity κ (m²/s in SI cases).")
    source: Unsteady = Field(
        ("0",),
        description="The rate at which tracer is added: a formula in x, y and t, or one for each layer.",
    )
