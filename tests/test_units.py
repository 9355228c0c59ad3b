"""Cases in SI units, against numbers worked out by hand."""

import math

import pytest
from pytest import approx

from qgfem.case import Case, load_case
from qgfem.case.units import deformation_radii, nondimensionalise
from qgfem.errors import InputError

SEA = Case(
    ocean={
        "depths": [1000, "3 km"],
        "reduced_gravity": 0.02,
        "f0": 1e-4,
        "beta": 2e-11,
        "viscosity": 100,
        "drag": 1e-7,
        "density": 1000,
    },
    wind={"tau_x": "0.1*cos(pi*y/1e6)"},
    domain={"x": [0, "2000 km"], "y": ["-1e3km", 1e6], "nx": 8},
    filter={"alpha": "20 km"},
    time={"end": "10 years", "dt": "1.5 h", "average_from": "30 Days"},
)


def convert(case, curl=4e-7, latitude=None):
    return nondimensionalise(case, width=2e6, max_wind_curl=curl, latitude=latitude)


def test_lengths_and_times_become_metres_and_seconds():
    assert (SEA.physics, SEA.layers, SEA.ocean.depths) == (None, 2, (1000, 3000))
    assert (SEA.domain.x, SEA.domain.y, SEA.filter.alpha) == ((0, 2e6), (-1e6, 1e6), "20000")
    assert (SEA.time.end, SEA.time.dt, SEA.time.average_from) == (315_360_000, 5400, 2_592_000)
    assert (SEA.output.fields_every, SEA.output.diagnostics_every, SEA.wind.tau_y) == (2_592_000, 86400, "0")


def test_the_numbers_and_scales():
    physics, scales = convert(SEA)
    assert (scales.length, scales.velocity, scales.time, scales.psi, scales.q) == approx(
        (2e6, 0.02, 1e8, 4e4, 4e-5)
    )
    assert (physics.Ro, physics.Re, physics.sigma) == approx((2.5e-4, 400, 2.5e-3))
    assert (*physics.delta, *physics.Fr) == approx((0.25, 0.75, 0.125))
    assert scales.curl_to_forcing * 4e-7 == approx(1)
    assert scales.height_to_eta * 1200 == approx(1)


@pytest.mark.parametrize("scales", [{}, {"ocean.length": "500 km", "ocean.velocity": 1}])
def test_the_deformation_radius_does_not_depend_on_the_scales(scales):
    physics, scales = convert(SEA.replace(scales))
    # √(g′ H₁ H₂ / H) / f₀
    assert deformation_radii(physics) * scales.length == approx([math.sqrt(15) * 1e4])


def test_the_deformation_radii_of_one_layer_and_of_three():
    assert deformation_radii(load_case("four-gyres").physics).size == 0
    three = {"physics.delta": [1 / 3] * 3, "physics.Fr": 1 / 3, "physics.Ro": 1, "forcing": None}
    # The second difference on three points, with free ends, has the eigenvalues 0, −1 and −3.
    assert deformation_radii(load_case("case1", three).physics) == approx([1, 3**-0.5])


def test_an_unforced_inviscid_ocean():
    physics, scales = convert(SEA.replace({"ocean.viscosity": 0}), curl=0)
    assert (physics.Re, scales.velocity) == (math.inf, 0.01)


@pytest.mark.parametrize(
    ("place", "from_mesh"),
    [
        ({"ocean.latitude": "30°S", "domain.origin": [0, 10]}, 20),
        ({"domain.origin": ["60W", -30]}, 20),
        ({"domain.mesh": "sea.msh", "space.discretization": "cg1"}, -30),
    ],
)
def test_the_latitude_is_the_oceans_or_the_origins_or_the_meshs(place, from_mesh):
    _, scales = convert(SEA.replace({"ocean.f0": None, "ocean.beta": None} | place), latitude=from_mesh)
    assert (scales.f0 * 1e5, scales.beta * 1e11) == approx((-7.292, 1.982), rel=1e-3)


def test_a_wind_file_replaces_the_formulas():
    wind = SEA.replace({"wind.file": "era.nc", "wind.east": "ewss"}).wind
    assert (wind.file.name, wind.east, wind.tau_x, wind.tau_y) == ("era.nc", "ewss", None, None)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"forcing.F": ["y", 0]}, "forcing.F: is non-dimensional"),
        ({"exact.psi": [0, 0]}, "exact.psi: cannot be combined"),
        ({"ocean.beta": None}, "ocean.beta: missing"),
        ({"ocean.f0": None, "ocean.beta": None}, "ocean.latitude: missing"),
        ({"ocean.latitude": 30, "ocean.f0": 1e-4}, "ocean.latitude: sets f0 and beta"),
        ({"ocean.latitude": 95}, "ocean.latitude: 95.0 is not allowed"),
        ({"ocean.latitude": 0}, "ocean.latitude: on the equator"),
        ({"ocean.depths": [100, -1]}, "ocean.depths: entry 2: -1 is not positive"),
        ({"ocean.length": 1e-300}, "ocean: the values give an impossible physics.Ro"),
        ({"wind.tau_x": "cos(radians(lat))"}, "wind.tau_x: uses lon or lat"),
        ({"wind.tau_x": 1, "wind.file": "era.nc"}, "wind.tau_x: cannot be combined"),
        ({"wind.east": "u"}, "wind.east: belongs to wind.file"),
        ({"wind.components": "grid"}, "wind.components: belongs to wind.file"),
        ({"time.end": "3 km"}, "time.end: unknown unit"),
    ],
)
def test_refusals(overrides, message):
    with pytest.raises(InputError, match=f"^{message}"):
        convert(SEA.replace(overrides))
