"""EOFs, area weights, deformation radii, the range of spectra, and the picture of a sweep."""

import dataclasses

import numpy as np
import pytest
import xarray as xr
from support import DATA, changed, small_case
from test_output import l_shape, points, rectangle
from test_plot import assert_letters_are_clear, panels

from qgfem import load_case, open_run
from qgfem.errors import InputError
from qgfem.output import Grid, RunFolder, members
from qgfem.output.netcdf import Schema
from qgfem.plotting import plot

RELEASED = DATA / "released"
CASE = small_case()  # δ = 0.3
TIMES = np.arange(12.0)
FAST, SLOW = 2 * np.cos(np.pi * TIMES / 2), 5 * np.sin(np.pi * TIMES / 4)


def begun(path, grid, case=CASE, depths=None):
    folder = RunFolder(path)
    folder.create(case.to_toml(), Schema(grid, "a", 2, depths), overwrite=False)
    return folder


def oscillating(path, grid, depths=None):
    """After a spin-up, the top layer swings as a whole, and the bottom layer only west of x = 0.3."""
    folder, (x, y) = begun(path, grid, depths=depths), points(grid)
    for time, fast, slow in zip(TIMES, FAST, SLOW, strict=True):
        psi = np.array([y + fast, 7 + slow * (x < 0.3)]) + 100 * x * (time < 4)
        folder.append_fields(time, state := {"psi": psi, "q": np.array([y, y]), "q_filtered": psi}, False)
    folder.write_means(state, 4, 11)
    folder.close()
    return open_run(path)


@pytest.fixture(scope="module")
def graded(tmp_path_factory):
    """Half of its cells are west of x = 0.3, but only a quarter of its area."""
    grid = Grid(np.array([0.05, 0.2, 0.45, 0.9]), np.array([-0.5, 0.3]), None, (0, 1.2, -0.7, 0.9), True)
    return oscillating(tmp_path_factory.mktemp("graded"), grid)


def test_eofs_are_weighted_by_area_and_depth_within_the_averaging_window(graded, figures):
    found = graded.eofs()
    variances = np.array([5**2 / 2 * 0.7 / 4, 2**2 / 2 * 0.3])
    np.testing.assert_allclose(found.variance, variances)
    np.testing.assert_allclose(found.explained_variance, variances / variances.sum())
    np.testing.assert_allclose(found.pc.T, [SLOW[4:] * (0.7 / 4) ** 0.5, FAST[4:] * 0.3**0.5], atol=1e-12)
    np.testing.assert_allclose(found.eof.sel(mode=2, layer=1), 0.3**-0.5)
    xr.testing.assert_allclose(
        found.time_mean + (found.pc * found.eof).sum("mode"), graded.fields.psi[4:], check_dim_order=False
    )
    assert graded.eofs(modes=1).explained_variance == pytest.approx([variances[0] / variances.sum()])
    assert graded.eofs("psi", slice(None)).explained_variance[0] > 0.99  # the spin-up

    assert plot(graded.path, "eofs", window=(4, 11)) == graded.path / "eofs.png"
    shown = panels(figures[0])
    assert list(shown)[:2] == ["EOF 1: 78.5%", "EOF 2: 21.5%"]
    np.testing.assert_allclose(shown["principal components"].lines[1].get_ydata(), found.pc[:, 1])
    assert_letters_are_clear(figures[0])


def test_eofs_take_the_stored_weights_and_give_a_value_where_the_weight_is_zero(tmp_path):
    run = oscillating(tmp_path, l_shape(), depths=(100.0, 400.0))
    areas = ("node", [-1e-17, 1, 1, 2, 1, 1, 1, 3])  # the nodes 0, 3 and 6 are in the west
    found = dataclasses.replace(run, fields=run.fields.assign_coords(cell_area=areas)).eofs()
    np.testing.assert_allclose(found.variance, [5**2 / 2 * 0.8 * 0.3, 2**2 / 2 * 0.2])
    np.testing.assert_allclose(found.eof.sel(mode=1, layer=2)[[0, 3, 6]], (0.8 * 0.3) ** -0.5)
    assert (found.pc.units, found.eof.units) == ("m2 s-1", "1")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"field": "q"}, "does not change"),
        ({"field": "u"}, "extra='u'"),
        ({"field": "cell_area"}, "choose from q, q_filtered, psi$"),
        ({"time": 4}, "give a slice"),
        ({"time": slice(20, 30)}, "this window has 0"),
        ({"modes": 0}, "1 or more"),
    ],
)
def test_eofs_that_cannot_be_found_are_refused(graded, options, cause):
    with pytest.raises(InputError, match=cause):
        graded.eofs(**options)


def test_a_run_stored_without_weights_gets_those_of_its_own_quadrature():
    run = open_run(RELEASED / "terms-se")
    last, enstrophy = run.fields.q.isel(time=-1, layer=1), run.diagnostics.enstrophy_2[-1]
    assert "cell_area" not in run.fields
    assert (run.cell_area * last**2).sum() == pytest.approx(float(enstrophy), rel=1e-12)


def test_a_run_stored_without_deformation_radii_gets_them_from_its_case(graded, tmp_path):
    assert graded.deformation_radii.values == pytest.approx([(0.01 * 0.3 * 0.7 / 0.15) ** 0.5])
    stored = dataclasses.replace(graded, fields=graded.fields.assign_attrs(deformation_radii=0.4))
    assert stored.deformation_radii.values.tolist() == [0.4]
    keys = {"ocean.depths": [500, 2000], "ocean.reduced_gravity": [0.02], "ocean.latitude": 30}
    case = load_case("north-atlantic", keys)
    begun(tmp_path, l_shape(size=1e6), case, depths=(500.0, 2000.0))
    radii = open_run(tmp_path).deformation_radii
    assert radii.values == pytest.approx([(0.02 * 400) ** 0.5 / 7.292115e-5]) and radii.units == "m"


def test_spectra_of_cells_stop_at_the_coarser_axis_and_mark_the_deformation_wavenumber(tmp_path, figures):
    run = open_run(RELEASED / "fv")
    physics, spacing = load_case(run.path / "case.toml").physics, max(np.diff(run.fields[a])[0] for a in "xy")
    plot(run.path, "spectrum", out=tmp_path / "a.png")
    (curve,), (marks,) = figures[0].axes[0].lines, figures[0].axes[0].collections
    mark = marks.get_segments()[0][0, 0]
    assert figures[0].axes[0].get_xlim()[1] > mark
    assert np.pi / spacing - curve.get_xdata()[0] < curve.get_xdata()[-1] <= np.pi / spacing * (1 + 1e-9)
    assert mark == pytest.approx((physics.Fr[0] / physics.Ro / np.prod(physics.delta)) ** 0.5)
    assert_letters_are_clear(figures[0])


def test_a_sine_is_found_in_its_own_shell_below_the_cutoff_and_not_far_above_it():
    run = open_run(RELEASED / "terms-se")
    x0, x1, y0, y1 = run.fields.basin_bounds
    cutoff = float(run.spectra(0).cutoff_wavenumber)

    def share(k, along_x):
        m, n = (int(k * (x1 - x0) / np.pi + 1e-9), 1) if along_x else (1, int(k * (y1 - y0) / np.pi + 1e-9))
        kx, ky, fields = m * np.pi / (x1 - x0), n * np.pi / (y1 - y0), run.fields
        psi = 0 * fields.psi + np.sin(kx * (fields.x - x0)) * np.sin(ky * (fields.y - y0))
        shells = dataclasses.replace(run, fields=fields.assign(psi=psi)).spectra(0).kinetic_energy[0]
        near = abs(shells.wavenumber - np.hypot(kx, ky)) < 1.5 * shells.wavenumber[1]
        return float(shells[near].sum() / shells.sum())

    assert (
        min(share(cutoff, True), share(cutoff, False))
        > 0.8
        > min(share(1.6 * cutoff, True), share(1.6 * cutoff, False))
    )


@pytest.mark.parametrize("orientation", ["paper", "physical"])
def test_the_vorticity_says_when_it_is_minus_the_curl(tmp_path, figures, orientation):
    folder, grid = RunFolder(tmp_path), rectangle()
    case, extra = changed(CASE, physics_orientation=orientation), {"vorticity": ("as 0.2 named it", "s-1")}
    folder.create(case.to_toml(), Schema(grid, "a", 2, None, extra), overwrite=False)
    folder.append_fields(0.0, dict.fromkeys(("q", "q_filtered", "psi", "vorticity"), np.ones((2, 24))))
    plot(tmp_path, "snapshot", field="vorticity")
    long_name = open_run(tmp_path).fields.vorticity.long_name
    assert "curl of the velocity" in long_name
    assert ("minus" in long_name) == ("−curl u" in figures[0].axes[0].get_title()) == (orientation == "paper")


def test_a_sweep_is_drawn_with_the_standard_errors_of_its_members_or_of_its_parts(tmp_path, figures, caplog):
    """The mean enstrophy is Re/100, plus 10 with a filter, ± 1 by member. One run has failed."""
    vary, entries = {"filter.kind": ["none", "linear"], "physics.Re": [400, 100, 200]}, []
    for kind, Re, member in (
        (k, r, m) for k in vary["filter.kind"] for r in vary["physics.Re"] for m in (1, 2)
    ):
        keys = {"filter.kind": kind, "physics.Re": Re}
        entries.append(members.Entry(f"{kind}{Re}-{member}", keys, member, member))
    members.begin(tmp_path, CASE.to_toml(), {"members": 2, "vary": vary}, entries, False, False)
    for entry in entries:
        folder = begun(tmp_path / entry.folder, rectangle())
        mean = entry.keys["physics.Re"] / 100 + 10 * (entry.keys["filter.kind"] == "linear")
        folder.write_means(dict.fromkeys(("q", "q_filtered", "psi"), np.ones((2, 24))), 2, 11)
        for time in TIMES:
            folder.append_diagnostics({"time": time, "enstrophy_1": time, "enstrophy_2": 0})
        means = {"enstrophy": [mean + (-1) ** entry.member, 0], "kinetic_energy": [1, 1]}
        folder.write_summary({"status": "failed" if entry is entries[-1] else "finished", "means": means})
        folder.close()

    assert plot(tmp_path) == tmp_path / "sweep.png" and "1 of the runs" in caplog.text
    assert len(panels(figures[0])) == 4
    assert [text.get_text() for text in figures[0].legends[0].texts] == [
        "filter.kind = none",
        "filter.kind = linear",
    ]
    bars = [curve[2][0].get_segments() for curve in panels(figures[0])["enstrophy, layer 1"].containers]
    lone = np.std([2.5, 4.5, 6.5, 8.5, 10.5], ddof=1) / 5**0.5
    expected = [[[0, 2], [1, 3], [3, 5]], [[10, 12], [11 - lone, 11 + lone], [13, 15]]]
    np.testing.assert_allclose(np.array(bars)[..., 1], expected, atol=1e-12)
    assert np.array(bars)[0, :, 0, 0].tolist() == [100, 200, 400]
    assert_letters_are_clear(figures[0])

    plot(tmp_path, field="kinetic_energy", against="filter.kind")
    assert [x.get_text() for x in figures[1].axes[1].get_xticklabels()] == ["none", "linear"]
    for options, cause in [({"against": "nx"}, "does not vary"), ({"field": "psi"}, "no mean of")]:
        with pytest.raises(InputError, match=cause):
            plot(tmp_path, **options)
