"""The tables that describe an ocean: its numbers, its wind, its basin and its walls."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator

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


class GriddedFile(Table):
    """A field on a grid in a NetCDF file."""

    file: AbsolutePath = Field(description="The NetCDF file, relative to the case file.")
    variable: Label | None = Field(None, description="The variable to read, where the file leaves a doubt.")
    positive: Annotated[Literal["up", "down", "height"], choice("up", "down", "height")] | None = Field(
        None, description="`up` for an elevation, `down` for a depth, `height` for one above the flat floor."
    )
    units: Label | None = Field(None, description="The variable's unit, in place of the file's.")
    missing: Finite | None = Field(
        None, description="A value that marks gaps, and that the file does not declare."
    )
    cap: Length | None = Field(None, description="The greatest height above the flat floor.")
    smoothing: Annotated[Length, NOT_NEGATIVE] | None = Field(
        None, description="The standard deviation of a Gaussian that smooths it, after the cap."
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
Stress = Annotated[str, formula("x", "y", "t", "lon", "lat")]

Flow = Annotated[tuple[Finite, ...], BY_LAYER]
Slip = Annotated[float | Literal["free", "none"], BeforeValidator(slip_condition)]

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
    beta: NotNegative = Field(1.0, description="At rest q is βy + η, so 0 gives an f-plane.")
    background_flow: Flow | None = Field(
        None, description="A uniform eastward velocity in each layer. It needs `domain.periodic`."
    )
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
    file: Files | None = Field(
        None, description="A NetCDF file of stresses in place of the formulas, or two: east, then north."
    )
    east: Label | None = Field(None, description="The file's variable for the eastward stress.")
    north: Label | None = Field(None, description="The file's variable for the northward stress.")
    positive: Annotated[Literal["down", "up"], choice("down", "up")] | None = Field(
        None,
        description="`down` for the stress on the ocean, `up` for that on the air; by default the file's.",
    )
    time: Annotated[Literal["mean", "cyclic", "series"], choice("mean", "cyclic", "series")] = Field(
        "mean", description="Take the file's `mean`, repeat a climatology (`cyclic`), or follow a `series`."
    )
    units: Label | None = Field(None, description="The stress's unit, in place of the file's.")
    missing: Finite | None = Field(
        None, description="A value that marks gaps, and that the file does not declare."
    )
    accumulation: Period | None = Field(
        None, description="The time over which a stress in N m⁻² s was summed."
    )

    @property
    def files(self) -> tuple[Path, ...]:
        return self.file if isinstance(self.file, tuple) else (self.file,) if self.file else ()


class DomainTable(Table):
    """The basin: a rectangle, which needs `x`, `y` and `nx`, or a mesh file."""

    x: Interval | None = Field(None, description="The west and east walls.")
    y: Interval | None = Field(None, description="The south and north walls.")
    nx: Cells | None = Field(None, description="Cells along x.")
    ny: Cells | None = Field(None, description="Cells along y; by default as many as make them square.")
    periodic: Annotated[Literal["x", "xy"], choice("x", "xy")] | None = Field(
        None,
        description="`x` makes a channel, and `xy` an ocean with no wall. By default the basin is closed.",
    )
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
    units: Label | None = Field(
        None,
        description="Of a mesh file in an SI case: `m`, `km`, `degrees`, or a system such as EPSG:3857.",
    )
    origin: Annotated[tuple[Longitude, Latitude], BeforeValidator(pair)] | None = Field(
        None, description="Longitude and latitude of x = y = 0, in SI cases. A mesh file may carry its own."
    )

    @property
    def periodic_axes(self) -> tuple[bool, bool]:
        return self.periodic is not None, self.periodic == "xy"


class ForcingTable(Table):
    """The source of potential vorticity."""

    F: Unsteady = Field(description="A formula in x, y and t for each layer, top first; by default 0.")
    tau: Annotated[tuple[Annotated[str, formula("x", "y", "t")], ...], BeforeValidator(pair)] | None = Field(
        None,
        description="The top layer's stress along x and y, in place of F = curl τ. "
        "Islands and channels need it.",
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
    """The conditions on the wall. Any but the defaults need the coupled scheme."""

    slip: Annotated[float | Literal["free", "none"] | Sides, BeforeValidator(_slip)] = Field(
        "free",
        description="`free`, `none`, or a slip length. A rectangle may have one for each side, as in "
        '`{ west = "none", east = "none" }`, where the others are free.',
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

    initial: Steady = Field(("0",), description="A formula in x and y, or one for each layer.")
    diffusivity: NotNegative = Field(0.0, description="κ (m²/s in SI cases).")
    source: Unsteady = Field(
        ("0",), description="What is added in a unit of time: a formula in x, y and t, or one for each layer."
    )
