"""Gridded wind and topography, in the layouts that data sets come in."""

import datetime

import numpy as np
import pytest
import xarray as xr

from qgfem.case.rules import read
from qgfem.case.tables import GriddedFile, WindTable
from qgfem.data import rectilinear, windows
from qgfem.data.bottom import read_bottom
from qgfem.data.wind import WindFiles
from qgfem.errors import InputError

# A basin across Greenwich, on the plane that is true at 60°N, where a degree east is half a degree north.
DEGREE = 111_194.93
LON, LAT = (a.ravel() for a in np.meshgrid(np.linspace(-20.3, 20.3, 15), np.linspace(50.2, 69.8, 11)))
BASIN = windows.Places(LON * DEGREE / 2, (LAT - 60) * DEGREE, (LON, LAT))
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


def accumulated(data):
    return labelled(3600 * data.rename(taux="ewss", tauy="nsss"), units="N m**-2 s")


def turned():
    """A curvilinear grid whose first axis points north-east, with the stress along its own axes."""
    i, j = np.meshgrid(np.arange(-60.0, 60, 0.5), np.arange(-60.0, 60, 0.5))
    lon, lat = i - j, np.clip(60 + (i + j) / 4, None, 89)
    stress = 0.1 * np.cos(np.radians(6 * lat)) + 0.05j * np.sin(np.radians(4 * lon))
    stress *= np.exp(-1j * np.arctan2(0.25, np.cos(np.radians(lat))))
    fields = {"utau": stress.real, "vtau": stress.imag, "nav_lon": lon % 360, "nav_lat": lat}
    return xr.Dataset({name: (("j", "i"), values) for name, values in fields.items()})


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
    "NCEP's, on the air": lambda data: (-data).rename(taux="uflx", tauy="vflx"),
    "CAM's, on the air": lambda data: (-data).rename(taux="TAUX", tauy="TAUY").assign_attrs(source="CAM"),
    "a unit in words": lambda data: labelled(data, units="Newton meter-2"),
    "a fill value by another name": lambda data: labelled(data.where(data.lon < 23, -999), FillValue=-999),
    "a valid range": lambda data: labelled(data.where(data.lon < 23, 9), valid_min=-2.0, valid_max=2.0),
    "packed, with a range unpacked": lambda data: packed(labelled(data, valid_range=[-3.0, 3.0])),
    "two versions": lambda data: xr.concat([data.where(data.lat < 60), data.where(data.lat >= 60)], "expver"),
    "also accumulated": lambda data: data.rename(taux="iews", tauy="inss").merge(accumulated(data)),
    "bounded times": lambda data: xr.concat([4 * data, 0 * data], "time").assign_coords(
        time=("time", [0.5, 2.5], {"bounds": "edges"}), edges=(("time", "end"), [[0, 1], [1, 4]])
    ),
    "a turned grid": lambda data: turned(),
}


@pytest.fixture
def saved(tmp_path):
    def save(data):
        data.to_netcdf(tmp_path / "grid.nc")
        return tmp_path / "grid.nc"

    return save


def files(path, basin=BASIN, end=0, **keys):
    return WindFiles(read(WindTable, {"file": path, **keys}, si=True), basin, end)


def at_basin(parts):
    return windows.sum_at(parts, BASIN)


def curl_error(path, **keys):
    return abs(at_basin(files(path, **keys).mean)[0] - CURL).max() / abs(CURL).max()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_gridded_wind_has_the_curl_of_its_formula(saved, layout):
    # Differences and interpolation each err by under (kh)²/6 = 0.002.
    # A curvilinear grid is interpolated once more.
    assert curl_error(saved(LAYOUTS[layout](wind()))) < (0.004 if layout != "a turned grid" else 0.02)


@pytest.mark.parametrize(
    ("layout", "keys"),
    [
        (accumulated, {"accumulation": "1 hour"}),
        (lambda data: -data, {"positive": "up"}),
        (lambda data: labelled(10 * data, units="cgs"), {"units": "dyn/cm2"}),
        (lambda data: data.where(data.lon < 23, 32767), {"missing": 32767}),
    ],
)
def test_a_key_settles_what_a_file_leaves_open(saved, layout, keys):
    assert curl_error(saved(layout(wind())), **keys) < 0.004


def test_two_files_with_a_variable_for_each_month(tmp_path):
    paths = [tmp_path / "east.nc", tmp_path / "north.nc"]
    for path, field in zip(paths, wind().values(), strict=True):
        months = {
            f"{datetime.date(2001, m, 1):%B}": field.isel(lon=slice(150, 210)) * m / 6.5
            for m in range(12, 0, -1)
        }
        xr.Dataset(months).to_netcdf(path)
    assert curl_error(paths) < 0.004
    cycle = files(paths, time="cyclic")
    assert (cycle.times[:2] / 86400).tolist() == [15.5, 45] and cycle.period == 365 * 86400
    np.testing.assert_allclose(at_basin(cycle.record(2)), 3 * at_basin(cycle.record(0)), atol=1e-15)
    with pytest.raises(InputError, match=r"one component of the stress; give wind\.file = \["):
        files(paths[0])


@pytest.mark.parametrize(
    ("times", "attributes", "days"),
    [
        ([45.0, 135, 225, 315], {"units": "days since 1990-01-01", "calendar": "360_day"}, [45.625, 136.875]),
        ([240.0, 2400, 4800, 7200], {"units": "hours since 0001-07-01", "calendar": "noleap"}, [16, 116]),
        (np.arange(12) + 0.5, {"units": "months since 0000-01-01"}, [15.5, 45]),
    ],
)
def test_a_climatology_is_placed_in_the_models_year(saved, times, attributes, days):
    data = (
        wind().sel(lon=slice(-30, 30)).expand_dims(time=times).assign_coords(time=("time", times, attributes))
    )
    cycle = files(saved(data), time="cyclic")
    assert (cycle.period / 86400, *cycle.times[:2] / 86400) == pytest.approx((365, *days))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_wind_against_the_earths_is_warned_of(saved, sign):
    data = globe(
        taux=(lambda lon, lat: -0.1 * sign * np.cos(np.pi * (lat - 15) / 30), {}),
        tauy=(lambda lon, lat: 0 * lon, {}),
    )
    basin = BASIN._replace(y=2 * BASIN.y, lonlat=(LON, 2 * LAT - 90))
    assert ("wind.positive" in files(saved(data), basin).warning) == (sign < 0)


def test_masked_land_inside_the_basin_adds_no_curl(saved):
    data = globe(taux=(lambda lon, lat: 0.01 * lat, {}), tauy=(lambda lon, lat: 0.02 * lon, {}))
    path = saved(data.where((data.lon > -15) & (data.lat < 66)))
    curl = at_basin(files(path, east="taux", north="tauy").mean)[0]
    np.testing.assert_allclose(curl, (0.04 - 0.01) / DEGREE)


def test_a_rank_needs_only_the_data_round_its_own_points(saved):
    whole, own = files(saved(staggered(wind()))).mean, (LON > 5) & (LAT < 57)
    places = windows.Places(BASIN.x[own], BASIN.y[own], (LON[own], LAT[own]))
    parts = [part.around(places) for part in whole]
    assert parts[0].fields.size < whole[0].fields.size / 6
    np.testing.assert_array_equal(windows.sum_at(parts, places), at_basin(whole)[:, own])


def test_a_very_fine_grid_is_thinned(saved, monkeypatch):
    monkeypatch.setattr(rectilinear, "_MOST_NODES", 15)
    assert 0.004 < curl_error(saved(from_zero(wind()))) < 0.02


BAD_WINDS = {
    "covers longitude -10 to 40 and latitude 0 to 90, but the basin needs longitude -20.3 to 20.3 and "
    "latitude 50.2 to 69.8": lambda data: data.sel(lon=slice(-10, 40), lat=slice(0, 90)),
    "the grid covers longitude": lambda data: from_zero(data).sel(lon=slice(10, 350)),
    "is in 'm s-1'": lambda data: labelled(data, units="m s-1"),
    "give that as wind.accumulation": accumulated,
    "reaches 9999 Pa, which no wind does": lambda data: data.where(data.lon < 10, -9999),
    "eastward stress; set wind.east to one of the file's (u, tauy)": lambda data: data.rename(taux="u"),
    "3 values along level": lambda data: data.expand_dims(level=3),
    "masked over most of the basin": lambda data: data.where(data.lat < 0),
    "without longitude": lambda data: data.drop_vars(["lon", "lat"]),
}


@pytest.mark.parametrize("message", BAD_WINDS)
def test_a_bad_wind_is_refused(saved, message):
    with pytest.raises(InputError, match=r"^wind\.file: .*grid\.nc") as caught:
        curl_error(saved(BAD_WINDS[message](wind())))
    assert message in str(caught.value)


@pytest.mark.parametrize("count", [2, 3, 6])
@pytest.mark.parametrize("listed", [False, True])
def test_a_curvilinear_grid_may_be_coarser_than_the_basin(saved, count, listed):
    """τˣ = 0.01 × latitude, on a sheared grid with no node in the basin."""
    j, i = np.meshgrid(*[np.linspace(-1, 1, count)] * 2, indexing="ij")
    lon, lat = i + 0.1 * j, 60 + j + 0.05 * i
    data = xr.Dataset(
        {"ewss": (("j", "i"), 0.01 * lat, {"units": "Pa"}), "nsss": (("j", "i"), 0 * lat, {"units": "Pa"})},
        {"lon": (("j", "i"), lon), "lat": (("j", "i"), lat)},
    )
    if listed:
        data = data.stack(n=["j", "i"]).reset_index("n").drop_vars(["j", "i"])
    path = saved(data)

    def basin(west):
        lon, lat = (a.ravel() for a in np.meshgrid(west + np.linspace(0, 0.27, 4), [60.03, 60.08, 60.13]))
        return windows.Places(lon * DEGREE / 2, (lat - 60) * DEGREE, (lon, lat))

    near, far = basin(0.04), basin(3)
    curl, east, _ = windows.sum_at(files(path, near, components="geographic").mean, near)
    np.testing.assert_allclose(east, 0.01 * near.lonlat[1], rtol=1e-9)
    np.testing.assert_allclose(curl, -0.01 / DEGREE, rtol=1e-6)
    with pytest.raises(InputError, match=r"but the basin needs longitude 3 to 3\.27"):
        files(path, far, components="geographic")


def test_degrees_need_a_basin_on_the_globe(saved):
    with pytest.raises(InputError, match="no place on the globe"):
        files(saved(wind()), BASIN._replace(lonlat=None))


@pytest.mark.parametrize("name", ["missing.nc", "text.nc"])
def test_an_unreadable_file_is_refused(tmp_path, name):
    (tmp_path / "text.nc").write_text("not NetCDF")
    with pytest.raises(InputError, match=rf"wind\.file: cannot read .*{name}") as caught:
        curl_error(tmp_path / name)
    assert ("has moved" in str(caught.value)) == (name == "missing.nc")


def slope(lon, lat):
    return 500 + 10 * lon + 5 * (lat - 60)


def bottom(saved, name, formula, attrs, total_depth=4000, **keys):
    path = saved(globe(**{name: (formula, attrs)}))
    return at_basin(read_bottom(GriddedFile(file=path, **keys), BASIN, "bottom.file", total_depth)[:1])[0]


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
        ("Band1", lambda *p: slope(*p) - 4000, {}),
        ("z", lambda *p: 4000 - slope(*p), {}),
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
        ("z", 4000, "could be a depth or a height"),
        ("elevation", 4000, "most of the basin on land"),
        ("depth", None, "needs the layers' depths"),
    ],
)
def test_an_unclear_bottom_is_refused(saved, name, total_depth, message):
    with pytest.raises(InputError, match=message):
        bottom(saved, name, slope, {}, total_depth)


def test_the_case_overrules_the_sign_and_a_fill_value_is_no_hole(saved):
    np.testing.assert_allclose(bottom(saved, "z", slope, {}, positive="height"), slope(LON, LAT))
    holed = bottom(saved, "z", lambda lon, lat: np.where(lon == 0, -32767, -3000).astype("i2"), {})
    np.testing.assert_allclose(holed, 1000)
    with pytest.raises(InputError, match="-99999 m, which no sea floor does"):
        bottom(saved, "z", lambda lon, lat: np.where(lon == 0, -99999, -3000), {})


def test_a_shelf_is_capped_and_a_ripple_smoothed(saved):
    np.testing.assert_allclose(
        bottom(saved, "h_bottom", slope, {}, cap=520), slope(LON, LAT).clip(None, 520), atol=3
    )
    ripple = bottom(saved, "h_bottom", lambda lon, lat: 100 * np.sin(lon / 6), {}, smoothing=3 * DEGREE)
    np.testing.assert_allclose(ripple, 100 * np.exp(-0.5) * np.sin(LON / 6), atol=0.5)
