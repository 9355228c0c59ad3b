"""What a data file's attributes say is used, or reported, or has the file refused."""

import numpy as np
import pyproj
import pytest
import xarray as xr
from pytest import approx
from test_gridded import BASIN, CURL, LAT, LON, at_basin, curl_error, files, labelled, saved, slope, wind

from qgfem.case.tables import GriddedFile
from qgfem.data.bottom import read_bottom
from qgfem.data.timeline import between
from qgfem.data.variables import factor
from qgfem.errors import InputError

__all__ = ["saved"]

DAY = 86400
ENDS = np.cumsum([31.0, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
STARTS = np.append(0, ENDS[:-1])
MIDDLES = (STARTS + ENDS) / 2
JULY = np.eye(12)[6]


@pytest.mark.parametrize(
    ("wanted", "factors"),
    [
        ("m", {"10^3 m": 1e3, "10**2 m": 100, "Mm": 1e6, "mm": 1e-3, "M": 1, "KM": 1e3, "Feet": 0.3048}),
        ("m", dict.fromkeys(["1/m", "m @ 10", "-1 m", "m2", "m, positive down", "9**9**9**9 m"])),
        (
            "Pa",
            dict.fromkeys(["Nm-2", "n/m2", "N m^{-2}", "N m⁻²", "N_m-2", "PA", "kg/(m s2)", "kgm-1 s-2"], 1),
        ),
        ("Pa", {"mPa": 1e-3, "MPa": 1e6, "10^-3 N m-2": 1e-3, "dyn cm-2": 0.1, "lg(re 1 Pa)": None}),
    ],
)
def test_units_are_read_as_udunits_reads_them(wanted, factors):
    assert {units: factor(units, wanted) for units in factors} == approx(factors)


def stress(lon, lat):
    return 0.1 * np.cos(np.radians(6 * lat)) + 0.05j * np.sin(np.radians(4 * lon))


def fields(tau, lon, lat, over, attrs, names=("taux", "tauy")):
    parts = dict(zip(names, (tau.real, tau.imag), strict=True)) | {"h_bottom": slope(lon, lat)}
    return xr.Dataset({name: (over, values, attrs) for name, values in parts.items()})


def polar(names=("taux", "tauy"), is_turned=True):
    """A stereographic map of a sphere in km, whose y axis runs along 45°W towards the pole."""
    x, y = np.arange(0, 4500.0, 40), np.arange(-4500.0, 0, 40)
    z = x + 1j * y[:, None]
    lon, lat = np.angle(1j * z, deg=True) - 45, 90 - 2 * np.degrees(np.arctan(abs(z) / 2 / 6371))
    tau = stress(lon, lat) * np.exp(1j * np.radians(lon + 45) * is_turned)
    mapping = {
        "grid_mapping_name": "polar_stereographic",
        "straight_vertical_longitude_from_pole": -45.0,
        "latitude_of_projection_origin": 90.0,
        "scale_factor_at_projection_origin": 1.0,
        "false_easting": 2000.0,
        "earth_radius": 6371e3,
    }
    data = fields(tau, lon, lat, ("y", "x"), {"grid_mapping": "crs"}, names).assign(crs=((), 0, mapping))
    return data.assign_coords(x=("x", x + 2000, {"units": "km"}), y=("y", y, {"units": "km"}))


def rotated():
    """The pole is at 30°N 180°E, so the new equator crosses Greenwich at 60°N."""
    x, y = np.arange(-16, 16, 0.4), np.arange(-14, 16, 0.4)
    a, b = np.radians(np.meshgrid(x, y))
    c, s = np.cos(np.pi / 3), np.sin(np.pi / 3)
    tilt = np.array([[c, 0, -s], [0, 1, 0], [s, 0, c]])
    place = np.tensordot(tilt, [np.cos(b) * np.cos(a), np.cos(b) * np.sin(a), np.sin(b)], 1)
    along = np.tensordot(tilt, [-np.sin(a), np.cos(a), 0 * a], 1)
    lon, lat = np.degrees(np.arctan2(place[1], place[0])), np.degrees(np.arcsin(place[2]))
    tau = stress(lon, lat) * np.exp(-1j * np.arcsin(along[2] / np.cos(np.radians(lat))))
    mapping = {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": 30.0,
        "grid_north_pole_longitude": 180.0,
    }
    data = fields(tau, lon, lat, ("rlat", "rlon"), {"grid_mapping": "pole"}).assign(pole=((), 0, mapping))
    return data.assign_coords(rlon=("rlon", x, {"units": "degrees"}), rlat=("rlat", y, {"units": "degrees"}))


def curvilinear(**options):
    """The polar map, with longitudes and latitudes in place of its grid mapping."""
    data = polar(**options)
    z = data.x - 2000 + 1j * data.y
    lon, lat = np.degrees(np.arctan2(z.real, -z.imag)) - 45, 90 - 2 * np.degrees(np.arctan(abs(z) / 12742))
    angles = {"geolon": lon.T.drop_attrs(), "geolat": lat.T.drop_attrs()}
    return data.drop_vars("crs").drop_attrs().assign_coords(angles).drop_vars(["x", "y"])


def as_mom(data):
    for name, axis, word in ("taux", "x", "Zonal"), ("tauy", "y", "Meridional"):
        data[name].attrs |= {
            "standard_name": f"surface_downward_{axis}_stress",
            "long_name": f"{word} stress",
        }
    nominal = {"x": (-60, 60, "degrees_east"), "y": (40, 80, "degrees_north")}
    return data.assign_coords(
        {k: (k, np.linspace(a, b, data.sizes[k]), {"units": u}) for k, (a, b, u) in nominal.items()}
    )


def regular(**lon):
    data = wind().assign(h_bottom=lambda x: slope(x.lon, x.lat))
    return data.assign_coords(lon=("lon", lon.pop("of")(data.lon.values), lon))


GEOGRAPHIC = [f"surface_downward_{way}ward_stress" for way in ("east", "north")]
WKT = pyproj.CRS("+proj=stere +lat_0=90 +lon_0=-45 +R=6371000 +x_0=2000000 +units=us-ft").to_wkt()
PARIS = {"grid_mapping_name": "latitude_longitude", "longitude_of_prime_meridian": 2.3}
GRIDS = {
    "projected": polar,
    "projected, north first": lambda: polar().sortby("y", ascending=False),
    "projected, with eastward components": lambda: polar(GEOGRAPHIC, is_turned=False),
    "projected, without the attribute": lambda: (
        polar().drop_attrs().assign(crs=polar().crs).assign_coords(polar().coords)
    ),
    "projected, in the long form": lambda: labelled(polar(), grid_mapping="wgs: lat lon crs: x y").assign(
        wgs=((), 0, PARIS)
    ),
    "projected, by WKT in feet": lambda: polar().assign(crs=((), 0, {"spatial_ref": WKT})),
    "rotated": rotated,
    "rotated, with the names of true angles": lambda: rotated().rename(rlon="lon", rlat="lat"),
    "curvilinear": curvilinear,
    "curvilinear, over (x, y)": lambda: curvilinear().transpose("x", "y"),
    "curvilinear, with x reversed": lambda: (
        curvilinear().assign_coords(x=range(113)).sortby("x", ascending=False)
    ),
    "curvilinear, with nominal axes": lambda: as_mom(curvilinear()),
    "curvilinear, with eastward components": lambda: curvilinear(names=GEOGRAPHIC, is_turned=False),
    "radians": lambda: regular(of=np.radians, units="radian"),
    "degrees west": lambda: regular(of=np.negative, units="degrees_west"),
    "from Paris": lambda: labelled(regular(of=lambda x: x - 2.3), grid_mapping="crs").assign(
        crs=((), 0, PARIS)
    ),
}


@pytest.mark.parametrize("grid", GRIDS)
def test_every_grid_gives_the_same_wind_and_topography(saved, grid):
    path = saved(GRIDS[grid]())
    curl, east, north = at_basin(files(path).mean)
    assert abs(curl - CURL).max() < 0.02 * abs(CURL).max()
    assert abs(east + 1j * north - stress(LON, LAT)).max() < 5e-4
    height, _ = read_bottom(GriddedFile(file=path), BASIN, "topography", 4000)
    assert at_basin([height])[0] == approx(slope(LON, LAT), abs=0.2)


def test_the_case_overrules_the_turning(saved):
    path = saved(curvilinear(is_turned=False))
    assert curl_error(path) > 0.2 and "wind.components overrules this" in " ".join(files(path).notes)
    assert curl_error(path, components="geographic") < 0.02
    assert curl_error(saved(labelled(curvilinear(), long_name="zonal")), components="grid") < 0.02


def records(times, strengths, bounds=None, name="bounds", attrs=None, **axis):
    """A uniform eastward stress, in hundredths of a pascal."""
    tau = np.multiply.outer(np.asarray(strengths) / 100, np.ones((3, 3)))
    over = ("time", "lat", "lon")
    data = xr.Dataset(
        {"taux": (over, tau, attrs), "tauy": (over, 0 * tau, attrs)},
        {"time": ("time", times, axis | ({} if bounds is None else {name: "ends"})), "lon": [-30, 0, 30]},
    ).assign_coords(lat=[40, 60, 80])
    return data if bounds is None else data.assign(ends=(("time", "two"), np.transpose(bounds)))


def strength(found, day):
    a, b, share = between(found.times, found.period, day * DAY)
    return 100 * ((1 - share) * at_basin(found.record(a)) + share * at_basin(found.record(b)))[1, 0]


DAYS = {"units": "days since 2001-01-01", "calendar": "noleap"}
MONTHS = {"units": "months since 1960-01-01", "calendar": "360"}
THIRTY_YEARS = STARTS, ENDS + 29 * 365
JULY_ONLY = {
    "stamped at the end": lambda: records(ENDS, JULY, (STARTS, ENDS), **DAYS),
    "stamped at the start": lambda: records(STARTS, JULY, (STARTS, ENDS), units="Days Since 2001-1-1T00:00Z"),
    "instants with bounds": lambda: records(
        MIDDLES, JULY, (MIDDLES - 9, MIDDLES), attrs={"cell_methods": "time: point"}, **DAYS
    ),
    "bounds that are wrong": lambda: records(MIDDLES, JULY, (24 * STARTS, 24 * ENDS), **DAYS),
    "a climatology": lambda: records(STARTS + 3650, JULY, THIRTY_YEARS, "climatology", **DAYS),
    "a climatology with plain bounds": lambda: records(STARTS + 3650, JULY, THIRTY_YEARS, **DAYS),
    "a climatology in months": lambda: records(
        np.arange(12), JULY, (range(12), range(349, 361)), "climatology", **MONTHS
    ),
    "two years of months from July": lambda: records(np.arange(6.5, 30), np.roll([*JULY] * 2, -6), **MONTHS),
    "whole months from March": lambda: records(
        np.arange(12), np.roll(JULY, -2), units="month since 1960-3-1"
    ),
    "years": lambda: records((np.arange(12) + 0.5) / 12, JULY, units="years since 1960-01-01"),
    "dates as numbers": lambda: records(np.roll(np.arange(200101, 200113), 3), np.roll(JULY, 3)),
    "a cycle's length": lambda: records(MIDDLES + 730, JULY, units="days", cycle_length=365.0),
    "thirteen months": lambda: records([*MIDDLES, 380.5], [*JULY, 7], **DAYS),
    "an auxiliary time": lambda: (
        records(range(12), JULY).assign_coords(valid=("time", MIDDLES, DAYS)).rename(time="n")
    ),
    "sums over their bounds": lambda: records(
        ENDS, JULY * 31 * DAY, (STARTS, ENDS), attrs={"units": "N m-2 s", "cell_methods": "time: sum"}, **DAYS
    ),
}


@pytest.mark.parametrize("layout", JULY_ONLY)
def test_julys_wind_blows_in_july(saved, layout):
    found = files(saved(JULY_ONLY[layout]()), time="cyclic")
    days = [15.5, 166, 196.5, 212, 227.5, 365 + 15.5, 365 + 196.5]
    assert [strength(found, day) for day in days] == approx([0, 0, 1, 0.5, 0, 0, 1], abs=1e-9)


def test_a_climatologys_months_are_weighted_by_their_days(saved):
    assert 100 * at_basin(files(saved(JULY_ONLY["a climatology"]())).mean)[1] == approx(31 / 365)


def test_a_series_runs_from_the_middle_of_its_first_interval(saved):
    found = files(saved(JULY_ONLY["stamped at the end"]()), end=349.5 * DAY, time="series")
    assert found.times / DAY == approx(MIDDLES - 15.5)


def test_a_year_that_holds_a_leap_day_is_a_whole_year(saved):
    data = records(np.arange(0, 366, 0.25), np.ones(4 * 366), units="days since 2003-07-01")
    assert files(saved(data), time="cyclic").period == 365 * DAY


def test_yearly_means_repeat_after_all_their_years(saved):
    found = files(saved(records(182.5 + 365 * np.arange(3), [1, 2, 3], **DAYS)), time="cyclic")
    assert [strength(found, 182.5 + 365 * year) for year in range(4)] == approx([1, 2, 3, 1])


def with_gap(k, value=np.nan):
    return records(np.arange(40), np.where(np.arange(40) == k, value, 1), **DAYS)


def test_only_the_records_that_a_run_needs_must_be_good(saved):
    assert strength(files(saved(with_gap(17)), end=15 * DAY, time="series"), 15) == approx(1)


SERIES, CYCLIC = {"time": "series", "end": 30 * DAY}, {"time": "cyclic"}
REFUSED = {
    "record 18 of taux (2001-01-18): it is masked": (lambda: with_gap(17), SERIES),
    "record 31 of taux (2001-01-31): it reaches 99.99 Pa": (lambda: with_gap(30, 9999), SERIES),
    "cover 1.33 years": (lambda: records([*MIDDLES, *MIDDLES[:4] + 365], np.ones(16), **DAYS), CYCLIC),
    "cover 1.1 years": (lambda: records(np.arange(400), np.ones(400), **DAYS), CYCLIC),
    "cannot be read as dates": (lambda: records(ENDS, JULY, **DAYS | {"calendar": "none"}), CYCLIC),
    "a calendar of their own": (lambda: records(ENDS, JULY, month_lengths=[30] * 12, **DAYS), CYCLIC),
    "give that as wind.accumulation": (
        lambda: records(
            ENDS, JULY, (0 * ENDS, ENDS), attrs={"units": "Pa s", "cell_methods": "time: sum"}, **DAYS
        ),
        {},
    ),
    '"time: variance", so it is not': (lambda: labelled(wind(), cell_methods="time: variance"), {}),
    '"time: sum", so it is not': (lambda: labelled(wind(), cell_methods="time: sum"), {}),
    "where sea_ice": (lambda: labelled(wind(), cell_methods="area: time: mean where sea_ice"), {}),
    "standard_error": (lambda: labelled(wind(), standard_name=f"{GEOGRAPHIC[0]} standard_error"), {}),
    "the other component": (lambda: as_mom(curvilinear()), {"east": "tauy", "north": "taux"}),
    "the grid_mapping lost, which is not": (lambda: labelled(polar(), grid_mapping="lost"), {}),
    "crs cannot be read": (lambda: polar().assign(crs=((), 0, {"grid_mapping_name": "flat"})), {}),
    "the grid covers x": (lambda: polar().isel(x=slice(40)), {}),
    "rotated pole": (lambda: rotated().drop_vars("pole").drop_attrs(), {}),
    "which way its x axis points": (lambda: curvilinear().rename(x="a", y="b").transpose("a", "b"), {}),
    "and the other is not": (lambda: curvilinear(names=["taux", GEOGRAPHIC[1]]), {}),
    "not an angle": (lambda: regular(of=np.positive, units="km"), {}),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_used_is_refused(saved, message):
    data, keys = REFUSED[message]
    with pytest.raises(InputError, match=r"^wind\.file: .*grid\.nc[^\n]*$") as caught:
        files(saved(data()), **keys)
    assert message in str(caught.value)


def test_what_is_not_used_is_reported(saved):
    attrs = {"cell_methods": "time: maximum", "cell_measures": "area: a", "units": "dyn/cm2", "bias": 0.1}
    data = with_gap(17).assign_coords(height=((), 10, {"units": "m"}), run=("time", range(40)))
    data.time.attrs |= {"bounds": "lost", "units_metadata": "leap_seconds: none"}
    notes = " ".join(files(saved(labelled(data, **attrs)), east="taux", north="tauy").notes)
    expected = ["time: maximum", "taux:cell_measures", "tauy:bias", "time:bounds", "time:units_metadata"]
    expected += ["is 0.1 Pa", "height = 10 m", "not used: run", "record 18", "with equal weights"]
    expected += ["from 2001-01-01 to 2001-02-09 in the noleap calendar"]
    assert [words for words in expected if words not in notes] == []
    assert "not used" not in " ".join(files(saved(JULY_ONLY["stamped at the end"]())).notes)
    spring = records(MIDDLES[:10], np.ones(10), **DAYS)
    assert "across 92 days without a record" in " ".join(files(saved(spring), **CYCLIC).notes)
