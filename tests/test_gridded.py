"""Gridded wind and topography, in the layouts that data sets come in."""

import numpy as np
import pytest
import xarray as xr

from qgfem.case import gridded
from qgfem.errors import InputError

# A basin across Greenwich, on the plane that is true at 60°N, where a degree east is half a degree north.
DEGREE = 111_194.93
LON, LAT = (a.ravel() for a in np.meshgrid(np.linspace(-20.3, 20.3, 15), np.linspace(50.2, 69.8, 11)))
BASIN = (LON * DEGREE / 2, (LAT - 60) * DEGREE, (LON, LAT))
RADIAN = np.degrees(DEGREE)
CURL = (0.2 * np.cos(np.radians(4 * LON)) / 0.5 + 0.6 * np.sin(np.radians(6 * LAT))) / RADIAN


def globe(**fields):
    lon, lat = np.arange(-180.0, 180), np.arange(-90.0, 91)
    grid = np.meshgrid(lon, lat)
    variables = {name: (("lat", "lon"), formula(*grid), attrs) for name, (formula, attrs) in fields.items()}
    return xr.Dataset(variables, {"lon": lon, "lat": lat})


def wind():
    return globe(
        taux=(lambda lon, lat: 0.1 * np.cos(np.radians(6 * lat)), {"units": "N m**-2"}),
        tauy=(lambda lon, lat: 0.05 * np.sin(np.radians(4 * lon)), {"units": "N/m^2"}),
    )


def labelled(data, **attrs):
    return data.assign({name: field.assign_attrs(attrs) for name, field in data.items()})


def from_zero(data):
    return data.assign_coords(lon=data.lon % 360).sortby("lon")


def packed(data):
    for field in data.values():
        field.encoding = {"dtype": "int16", "scale_factor": 4e-6, "add_offset": 0.01, "_FillValue": -32767}
    return data


def by_standard_name(data):
    data.taux.attrs["standard_name"] = "surface_downward_eastward_stress"
    data.tauy.attrs["standard_name"] = "surface_downward_northward_stress"
    data.lon.attrs["units"], data.lat.attrs["units"] = "degrees_east", "degree_N"
    return data.rename(taux="a", tauy="b", lon="x", lat="y")


def on_the_plane(data):
    x, y = data.lon.values * DEGREE / 2000, (data.lat.values - 60) * DEGREE
    return data.rename(lon="x", lat="y").assign_coords(
        x=("x", x, {"units": "km"}), y=("y", y, {"units": "m"})
    )


def staggered(data):
    tauy = data.tauy.rename(lon="lon_v", lat="lat_v").isel(lat_v=slice(1, None, 2))
    tauy.lon_v.attrs["standard_name"], tauy.lat_v.attrs["standard_name"] = "longitude", "latitude"
    return data.assign(tauy=tauy)


LAYOUTS = {
    "plain": lambda data: data,
    "north first": lambda data: data.sortby("lat", ascending=False),
    "from zero": from_zero,
    "both 0 and 360": lambda data: from_zero(data).pad(lon=(0, 1), mode="wrap").assign_coords(lon=range(361)),
    "a region cut from 0 to 360": lambda data: from_zero(data.sel(lon=slice(-30, 30))),
    "longitude first": lambda data: data.transpose("lon", "lat"),
    "packed, with land": lambda data: packed(data.where(abs(data.lon) < 23)),
    "times and one level": lambda data: xr.concat([data * 0.5, data * 1.5], "time").expand_dims("level"),
    "dynes": lambda data: labelled(data * 10, units="dyn/cm^2"),
    "upward": lambda data: labelled(-data, positive="up"),
    "standard names": by_standard_name,
    "plane": on_the_plane,
    "staggered": staggered,
}


@pytest.fixture
def saved(tmp_path):
    def save(data):
        data.to_netcdf(tmp_path / "grid.nc")
        return tmp_path / "grid.nc"

    return save


def curl_error(path):
    return abs(gridded.wind_curl(path, None, None, *BASIN, "wind.file") - CURL).max() / abs(CURL).max()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_gridded_wind_has_the_curl_of_its_formula(saved, layout):
    # Differences and interpolation each err by under (kh)²/6 = 0.002.
    assert curl_error(saved(LAYOUTS[layout](wind()))) < 0.004


def test_masked_land_inside_the_basin_adds_no_curl(saved):
    data = globe(taux=(lambda lon, lat: 0.01 * lat, {}), tauy=(lambda lon, lat: 0.02 * lon, {}))
    path = saved(data.where((data.lon > -15) & (data.lat < 66)))
    curl = gridded.wind_curl(path, "taux", "tauy", *BASIN, "wind.file")
    np.testing.assert_allclose(curl, (0.04 - 0.01) / DEGREE)


def test_a_very_fine_grid_is_thinned(saved, monkeypatch):
    monkeypatch.setattr(gridded, "_MOST_NODES", 15)
    assert 0.004 < curl_error(saved(from_zero(wind()))) < 0.02


BAD_WINDS = {
    "covers longitude -10 to 40 and latitude 0 to 90, but the basin needs longitude -20.3 to 20.3 and "
    "latitude 50.2 to 69.8": lambda data: data.sel(lon=slice(-10, 40), lat=slice(0, 90)),
    "the grid covers longitude": lambda data: from_zero(data).sel(lon=slice(10, 350)),
    "is in 'm s-1'": lambda data: labelled(data, units="m s-1"),
    "is in 'N m**-2 s'": lambda data: labelled(data, units="N m**-2 s"),
    "eastward stress; name one of its own (u, tauy)": lambda data: data.rename(taux="u"),
    "3 values along level": lambda data: data.expand_dims(level=3),
    "masked over most of the basin": lambda data: data.where(data.lat < 0),
    "without one-dimensional longitude": lambda data: data.drop_vars(["lon", "lat"]),
}


@pytest.mark.parametrize("message", BAD_WINDS)
def test_a_bad_wind_is_refused(saved, message):
    with pytest.raises(InputError, match=r"^wind\.file: .*grid\.nc") as caught:
        curl_error(saved(BAD_WINDS[message](wind())))
    assert message in str(caught.value)


def test_degrees_need_a_basin_on_the_globe(saved):
    with pytest.raises(InputError, match="no place on the globe"):
        gridded.wind_curl(saved(wind()), None, None, *BASIN[:2], None, "wind.file")


@pytest.mark.parametrize("name", ["missing.nc", "text.nc"])
def test_an_unreadable_file_is_refused(tmp_path, name):
    (tmp_path / "text.nc").write_text("not NetCDF")
    with pytest.raises(InputError, match=rf"wind\.file: cannot read .*{name}"):
        curl_error(tmp_path / name)


def slope(lon, lat):
    return 500 + 10 * lon + 5 * (lat - 60)


def bottom(saved, name, formula, attrs, total_depth=4000):
    path = saved(globe(**{name: (formula, attrs)}))
    return gridded.sample(path, None, *BASIN, "bottom.file", total_depth=total_depth)


@pytest.mark.parametrize(
    ("name", "formula", "attrs"),
    [
        ("elevation", lambda *p: slope(*p) - 4000, {"units": "m"}),
        ("z", lambda *p: slope(*p) - 4000, {"positive": "up", "units": "meters"}),
        (
            "h",
            lambda *p: 4 - slope(*p) / 1000,
            {"standard_name": "sea_floor_depth_below_geoid", "units": "km"},
        ),
        ("depth", lambda *p: slope(*p) - 4000, {"positive": "up"}),
        ("bottom_height", slope, {}),
    ],
)
def test_the_bottom_is_a_height_above_the_floor(saved, name, formula, attrs):
    np.testing.assert_allclose(bottom(saved, name, formula, attrs), slope(LON, LAT))


def test_without_a_depth_a_height_is_taken_as_it_is(saved):
    np.testing.assert_allclose(bottom(saved, "eta", slope, {}, total_depth=None), slope(LON, LAT))


@pytest.mark.parametrize(("land", "height"), [(800.0, 4000), (np.nan, 1000)])
def test_land_is_at_sea_level_and_a_mask_takes_the_nearest_sea(saved, land, height):
    result = bottom(saved, "elevation", lambda lon, lat: np.where(lon > 15, land, -3000), {})
    np.testing.assert_allclose(result[LON > 16], height)
    np.testing.assert_allclose(result[LON < 15], 1000)


@pytest.mark.parametrize(
    ("name", "total_depth", "message"),
    [
        ("z", 4000, "could be an elevation, a depth or a height"),
        ("elevation", 4000, "most of the basin on land"),
        ("depth", None, "needs the layers' depths"),
    ],
)
def test_an_unclear_bottom_is_refused(saved, name, total_depth, message):
    with pytest.raises(InputError, match=message):
        bottom(saved, name, slope, {}, total_depth)
