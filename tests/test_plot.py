"""`qgfem plot`, judged by the figures that it saves."""

import argparse
import dataclasses
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from PIL import Image
from test_output import advance, begin, l_shape, points, rectangle, state

from qgfem.analysis import open_run
from qgfem.cli import plot_command as command
from qgfem.errors import InputError, QgfemError
from qgfem.output import Grid
from qgfem.plotting import plot as draw
from qgfem.plotting import thinned
from qgfem.plotting.pictures import overview
from qgfem.plotting.scene import surfaces


def plot(*words):
    parser = argparse.ArgumentParser()
    command.add_arguments(parser)
    return command.execute(parser.parse_args([str(word) for word in words]))


@pytest.fixture
def run(tmp_path):
    grid = rectangle()
    folder = begin(tmp_path, grid)
    advance(folder, grid, [0.0, 1.0, 2.0])
    folder.write_means(state(grid), 1, 2)
    return tmp_path


def panels(figure):
    return {axes.get_title(): axes for axes in figure.axes if axes.get_title()}


def test_the_overview_keeps_the_aspect_centres_colours_and_leaves_pyplot_alone(run, figures):
    with matplotlib.rc_context({"text.usetex": True}):
        assert overview(run) == run / "overview.png"
        assert matplotlib.rcParams["text.usetex"] and not pyplot.get_fignums()
    assert figures[0].texts[0].get_text() == "a: time mean from t = 1 to 2"
    *maps, curves = panels(figures[0]).values()
    assert [axes.get_title() for axes in maps] == ["ψ, layer 1", "ψ, layer 2", "q, layer 1", "q, layer 2"]
    for axes in maps:
        assert axes.bbox.height / axes.bbox.width == pytest.approx(2)
    # q of layer 2 lies round 100, so it is the only field whose scale is not centred on zero.
    for axes, middle in zip(maps, (0, 0, 0, 100.5), strict=True):
        assert axes.collections[0].norm(middle) == pytest.approx(0.5)
    assert curves.lines[0].get_ydata() == pytest.approx([0, 1 / 3, 2 / 3])
    assert_letters_are_clear(figures[0])

    # q is x + 10 y in layer 1, so its colour must be warm in the north and cold in the south.
    with Image.open(run / "overview.png") as image:
        for y in (-0.5, 0.5):
            column, row = maps[2].transData.transform((0.5, y))
            red, green, *_ = image.getpixel((column, image.height - row))
            assert np.sign(red - green) == np.sign(y)


def large_grid(kind):
    """Graded, on [0, 1.2] × [−1, 1]. The mesh has shuffled nodes, and land where x > 0.3, y > 0."""
    x, y = 1.2 * np.linspace(0, 1, 201) ** 2, np.linspace(-1, 1, 401)
    grid = Grid(x, y, None, (0, 1.2, -1, 1), False)
    if kind == "rectangle":
        return grid
    j, i = np.mgrid[:400, :200]
    faces = (201 * j + i)[(i < 100) | (j < 200)][:, None] + [0, 1, 202, 201]
    order = np.random.default_rng(0).permutation(np.unique(faces))
    renumbered = np.zeros(201 * 401, int)
    renumbered[order] = np.arange(len(order))
    return Grid(*(a[order] for a in points(grid)), renumbered[faces], grid.bounds, False)


@pytest.mark.parametrize("kind", ["rectangle", "mesh"])
def test_a_large_run_is_sampled_at_the_pixels_with_its_land(tmp_path, figures, monkeypatch, kind):
    monkeypatch.setattr(thinned, "_NODES", 7000)
    folder = begin(tmp_path, grid := large_grid(kind))
    for time in (0.0, 2.0):
        folder.append_fields(time, state(grid, time), paraview=False)
    overview(tmp_path)
    (image,) = panels(figures[0])["q, layer 2"].images
    assert (image.origin, *image.get_extent()) == ("lower", 0, 1.2, -1, 1)
    shown = image.get_array().filled(np.nan)
    y, x = np.meshgrid(*((np.arange(n) + 0.5) / n for n in shown.shape), indexing="ij")
    x, y = 1.2 * x, 2 * y - 1
    land = (x > 0.3) & (y > 0) & (kind == "mesh")
    np.testing.assert_allclose(shown, np.where(land, np.nan, x + 10 * y + 102))


@pytest.mark.parametrize("thin", [False, True])
@pytest.mark.parametrize("kind", ["cells", "nodes", "mesh"])
def test_a_stream_function_is_drawn_from_its_value_on_the_wall(tmp_path, figures, monkeypatch, kind, thin):
    """ψ is 7 on the wall, and 6 in the middle of its one gyre."""
    monkeypatch.setattr(thinned, "MOST_VALUES", 0 if thin else 10**6)
    monkeypatch.setattr(thinned, "_NODES", 500)
    grid = rectangle(40, 50, cell_centred=kind == "cells", bounds=(0, 1.2, -1, 1))
    if kind == "mesh":
        j, i = np.mgrid[:50, :40]
        faces = 41 * 51 - 1 - (41 * j + i).reshape(-1, 1) - [0, 1, 42, 41]
        grid = Grid(*(a[::-1] for a in points(grid)), faces, grid.bounds, False)
    grid = dataclasses.replace(grid, level_wall=True)
    fields = state(grid, layers=1, shape=lambda x, y: np.sin(np.pi * x / 1.2) * np.cos(np.pi * y / 2) - 7)
    begin(tmp_path, grid, layers=1).append_fields(0.0, fields, paraview=False)
    overview(tmp_path)
    lines = panels(figures[0])["ψ, layer 1"].collections[-1]
    assert (lines.zmin, lines.zmax) == pytest.approx((-1, 0), abs=0.01)
    assert "from its value on the outer wall" in figures[0].texts[1].get_text()


def test_a_narrow_map_has_two_longitudes(tmp_path, figures):
    grid = dataclasses.replace(rectangle(bounds=(0, 1.5e6, -1.25e6, 1.25e6)), origin=(-48, 35))
    advance(begin(tmp_path, grid, depths=(1e3, 3e3)), grid, [0.0])
    overview(tmp_path)
    axes = figures[0].axes[0]
    assert sum(axes.get_xlim()[0] <= x <= axes.get_xlim()[1] for x in axes.get_xticks()) >= 2


def test_the_budget_of_a_window_of_an_si_box(tmp_path, figures):
    """The wind has added t² by day t, so its mean rate from day 2 to day 5 is 7 a day."""
    grid = dataclasses.replace(rectangle(), periodic="xy")
    folder = begin(tmp_path, grid, layers=1, depths=(1e3,))
    folder.append_fields(0.0, state(grid, layers=1))
    for day in range(8):
        row = {"time": 86400.0 * day}
        for name in ("energy", "enstrophy_1"):
            row |= {f"{name}_wind": 0, f"{name}_remainder": 0, f"cumulative_{name}_remainder": 0}
            row |= dict.fromkeys([f"total_{name}", f"cumulative_{name}_wind"], 86400.0 * day**2)
        folder.append_diagnostics(row, "budget.csv")
    plot(tmp_path, "budget", "--window", "2.2 days", "5 days")
    assert figures[0].texts[0].get_text().endswith("over t = 2 to 5 days")
    wind = figures[0].axes[0].lines[1]
    assert wind.get_label() == "wind: 7"
    np.testing.assert_allclose(wind.get_xydata(), [[2.5, 5], [3.5, 7], [4.5, 9]])
    assert "∫(q − βy)²" in figures[0].axes[1].get_title()
    for window, cause in [(("5 days", "2 days"), "earlier time first"), ((0, "9 days"), "0 to 7 days")]:
        with pytest.raises(InputError, match=cause):
            draw(tmp_path, "budget", window=window)


def test_the_overview_needs_neither_xarray_nor_pandas(run):
    text = f"import sys; from qgfem.plotting.pictures import overview; overview({str(run)!r})\n"
    text += "assert not {'xarray', 'pandas', 'pyvista'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", text], check=True)


def test_an_si_basin_is_drawn_in_km_days_and_sverdrups(tmp_path, figures):
    grid = dataclasses.replace(l_shape(4, size=1e6), origin=None)
    advance(begin(tmp_path, grid, depths=(1e3, 3e3), name="$x^$ 海\n"), grid, [0.0, 864000.0])
    plot(tmp_path)
    assert figures[0].texts[0].get_text() == "$x^$ 海 : last state, t = 10 days (no time mean)"
    axes = panels(figures[0])["transport (Sv), layer 2"]
    assert (axes.get_xlabel(), axes.get_xlim()) == ("x (km)", (0, 2000))
    assert len(axes.collections[0].get_segments()) == 8  # the coast


@pytest.mark.parametrize(("layers", "length"), [(1, 200.0), (1, 0.005), (7, 1.0)])
def test_an_ocean_at_rest_of_any_shape_fits_on_the_sheet(tmp_path, figures, layers, length):
    grid = rectangle(2, 2, cell_centred=False, bounds=(0, length, 0, 1))
    rest = dict.fromkeys(("q", "q_filtered", "psi"), np.zeros((layers, 9)))
    begin(tmp_path, grid, layers=layers).append_fields(0.0, rest)
    overview(tmp_path)
    boxes = [axes.get_position() for axes in figures[0].axes]
    assert len(panels(figures[0])) == 2 * layers + 1
    assert_letters_are_clear(figures[0])
    assert all(box.count_overlaps(boxes) == 1 and box.min.min() > 0 and box.max.max() < 1 for box in boxes)


def assert_letters_are_clear(figure):
    """Of every axes, title and tick label, and on the page."""
    shown = [x for axes in figure.axes for x in (axes, axes.title, axes.yaxis.offsetText)]
    boxes = [x.get_window_extent() for x in shown] + [axes.yaxis.get_tightbbox() for axes in figure.axes]
    letters = [text.get_window_extent() for axes in figure.axes for text in axes.texts]
    assert letters and all(letter.x0 > 0 for letter in letters)
    assert not any(x.count_overlaps([box for box in boxes if box and box.width > 1]) for x in letters)


def test_colour_limits_hold_in_every_layer_and_keep_zero_neutral(run, figures):
    plot(run, "snapshot", "--field", "psi", "--limits", "-3e1", "1e1")
    draw(run, "means", field="q", limits=(5, 7))
    for figure, limits in zip(figures, [(-30, 10), (5, 7)], strict=True):
        for axes in panels(figure).values():
            assert axes.collections[0].levels[[0, -1]] == pytest.approx(limits)
    filled = figures[0].axes[0].collections[0]
    assert min(filled.to_rgba(0.0)) > 0.95 and min(filled.to_rgba(-10.0)) < 0.8


def test_means_snapshots_series_and_movies(run, figures, capsys):
    plot(run, "means", "--field", "q_filtered")
    assert list(panels(figures[-1])) == ["filtered q, layer 1", "filtered q, layer 2"]
    plot(run, "snapshot", "--time", 0.8, "--field", "psi", "--out", run / "state.pdf")
    assert figures[-1].texts[0].get_text() == "a: t = 1"
    assert (run / "state.pdf").read_bytes().startswith(b"%PDF")
    plot(run, "series")
    plot(run, "movie")
    with Image.open(run / "movie.gif") as movie:
        assert movie.n_frames == 3
    names = ("means.png", "state.pdf", "series.png", "movie.gif")
    assert capsys.readouterr().out.splitlines() == [str(run / name) for name in names]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("snapshot --time 9", "choose from 0 to 2"),
        ("snapshot --time nan", "choose from 0 to 2"),
        ("snapshot --field transport", "has no transport"),
        ("series --time 1", "applies only to snapshot, spectrum, layers"),
        ("snapshot --limits 0 1", "only one field"),
        ("movie --limits 1 -1", "the lower one first"),
        ("layers --limits 0 inf", "two finite numbers"),
        ("eofs --window 2 1", "holds no stored state"),
        ("eofs --window 0.5 1.5", "at least two stored states"),
        ("eofs --field cell_area", "has no cell_area"),
        ("spectrum --window 0 1 --time 1", "contradict"),
        ("sweep", "holds no sweep"),
        ("--show", "applies only to layers"),
        ("series --out series.doc", "end its name in"),
        ("--out nowhere/a.png", "no folder nowhere"),
        ("movie --out a.avi", "end its name in"),
        ("movie --out a.mp4", "install it"),
        ("layers --show", "no display"),
    ],
)
def test_what_cannot_be_drawn_is_refused_with_the_cure(run, monkeypatch, words, cause):
    monkeypatch.chdir(run)
    monkeypatch.setenv("PATH", str(run))
    monkeypatch.delenv("DISPLAY", raising=False)
    with pytest.raises(InputError, match=cause):
        plot(run, *words.split())


@pytest.mark.parametrize(
    "picture", ["overview", "means", "snapshot", "series", "movie", "layers", "budget", "spectrum", "eofs"]
)
def test_a_run_that_has_stored_nothing_says_so(tmp_path, picture):
    begin(tmp_path, rectangle())
    with pytest.raises(InputError, match="has no"):
        plot(tmp_path, picture)


@pytest.mark.parametrize("grid", [rectangle(), l_shape()], ids=["rectangle", "mesh"])
def test_the_stack_has_the_first_layer_on_top(tmp_path, grid):
    advance(begin(tmp_path, grid), grid, [0.0])
    top, bottom = surfaces(open_run(tmp_path).fields.isel(time=0), "q")
    assert top.center[2] > bottom.center[2]
    assert bottom["q"] == pytest.approx(bottom.points[:, 0] + 10 * bottom.points[:, 1] + 100)


def test_the_stack_shows_the_field_or_says_what_to_install(run, monkeypatch):
    """q is x + 10 y in the top layer and 100 more below, so the top sheet is pale and the other is brown."""
    monkeypatch.delenv("DISPLAY", raising=False)
    try:
        plot(run, "layers")
    except QgfemError as error:
        assert "(no graphics library): install EGL" in str(error)
        pytest.skip("there is no graphics library")
    with Image.open(run / "layers.png") as image:
        red, green, blue = np.asarray(image, int)[:, : image.width * 4 // 5, :3].transpose(2, 0, 1)
    brown = (red > green + 20) & (green > blue + 20)
    assert 0.03 < brown.mean() < 0.3 and np.nonzero(brown)[0].mean() > 0.5 * len(brown)
    assert not list(run.glob(".qgfem-tmp*"))


def test_a_basin_on_the_globe_is_drawn_in_degrees_with_letters_and_q_fills_its_scale(tmp_path, figures):
    grid = dataclasses.replace(rectangle(bounds=(0, 555_975, 111_195, 333_585)), origin=(-40, 60))
    advance(begin(tmp_path, grid, depths=(1e3, 3e3)), grid, [0.0, 864000.0, 1728000.0])
    plot(tmp_path, "snapshot", "--time", "9 days", "--field", "q")
    assert figures[0].texts[0].get_text() == "a: t = 10 days"
    top, bottom = panels(figures[0]).values()
    assert (top.get_xlabel(), bottom.get_ylabel()) == ("longitude (°E)", "latitude (°N)")
    assert (*top.get_xlim(), *top.get_ylim()) == pytest.approx((-40, -30, 61, 63))
    assert [axes.texts[0].get_text() for axes in (top, bottom)] == ["(a)", "(b)"]
    q, levels = open_run(tmp_path).fields.q[1, 0].values, top.collections[0].levels
    assert (levels[0], levels[-1]) == pytest.approx((q.min(), q.max()), rel=0.03)
