"""The program that `stack` starts: `python -m qgfem.plotting.scene RUN FIELD TIME LIMITS [FILE]`."""

import resource
import sys
from typing import Any

import numpy as np
import pyvista as pv
import xarray as xr
from matplotlib.ticker import MaxNLocator

from qgfem.analysis import geometry
from qgfem.plotting import labels
from qgfem.plotting.choosing import open_with, state_at
from qgfem.plotting.scales import scale_of

_PLAIN: dict[str, Any] = {"shape": None, "show_points": False, "always_visible": True, "bold": False}


def surfaces(state: xr.Dataset, field: str) -> list[pv.DataSet]:
    """A flat sheet for each layer, the first on top, far enough apart to see between them."""
    values = state[field].values
    if geometry.is_rectangle(state):
        x, y, values = geometry.to_the_wall(field, values, state)
        plan: pv.DataSet = pv.RectilinearGrid(x, y).cast_to_structured_grid()
    else:
        nodes = np.column_stack([state["x"], state["y"], np.zeros(state.sizes["node"])])
        plan = pv.PolyData.from_regular_faces(nodes, geometry.triangles(state))
    x0, x1, y0, y1 = plan.bounds[:4]
    gap = (0.55 * (y1 - y0) + 0.2 * (x1 - x0)) * min(1, 3 / len(values))
    sheets = [plan.translate((0, 0, -index * gap)) for index in range(len(values))]
    for sheet, layer in zip(sheets, values, strict=True):
        sheet.point_data[field] = layer.ravel()
    return sheets


def _label_axes(plotter: pv.Plotter, chart: labels.Chart, *box: float) -> None:
    """Along the front and the right of the last sheet. VTK's own axes put two labels on their corner."""
    x0, x1, y0, y1, z = box
    ends, gap = chart(np.array([x0, x1]), np.array([y0, y1])), 0.03 * max(x1 - x0, y1 - y0)
    plotter.add_mesh(pv.lines_from_points([(x0, y0, z), (x1, y0, z), (x1, y1, z)]), color="grey")
    for axis, ((low, high), title) in enumerate(zip(ends, chart.titles, strict=True)):
        ticks = np.asarray(MaxNLocator(4).tick_values(low, high))
        ticks = ticks[
            (low + 0.05 * (high - low) * axis <= ticks) & (ticks <= high - 0.05 * (high - low) * (1 - axis))
        ]
        for shares, texts, away in (
            ((ticks - low) / (high - low), [f"{t:g}" for t in ticks], 1),
            ([0.5], [title], 4),
        ):
            places = [
                (x1 + away * gap, y0 + s * (y1 - y0), z) if axis else (x0 + s * (x1 - x0), y0 - away * gap, z)
                for s in shares
            ]
            plotter.add_point_labels(
                places,
                [text.replace("°", "deg ") for text in texts],
                justification_horizontal="left" if axis else "center",
                justification_vertical="center" if axis else "top",
                **_PLAIN,
            )


def main(path: str, field: str, time: str, limits: str, target: str | None = None) -> None:
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # a crash is foreseen, and should leave no core file
    run = open_with(path, field)
    state = state_at(run, float(time))
    state[field] = state[field].copy(data=geometry.less_wall_value(field, state[field].values, state))
    sheets = surfaces(state, field)
    scale = scale_of(
        field, state[field].values, labels.is_si(state), list(map(float, limits.split())) or None
    )
    plotter = pv.Plotter(off_screen=target is not None, window_size=[1500, 1000], lighting="none")
    # The file's own spellings, since VTK's font has no Greek letters or superscripts.
    units = state[field].attrs.get("units", "1")
    name = field + "\n= -curl u" * labels.is_minus_curl(state[field])
    name += "\nless its wall value" * geometry.has_wall_value(field, state)
    bar = {"title": name + f" ({units})" * (units != "1") + "\n", "fmt": "%.2g", "n_labels": 5}
    bar |= {"vertical": True, "position_x": 0.86, "position_y": 0.25, "width": 0.06, "height": 0.5}
    bar |= {"title_font_size": 20, "label_font_size": 18, "unconstrained_font_size": True}
    paint: dict[str, Any] = {"cmap": scale.colours, "clim": scale[:2], "scalar_bar_args": bar}
    for sheet in sheets:
        plotter.add_mesh(sheet, **paint)
        plotter.add_mesh(sheet.extract_feature_edges(), color="black", line_width=1.5)
    title = labels.heading(state, labels.moment(state, run.fields["time"].values[-1]))
    plotter.add_text(title.replace("$", r"\$"), font_size=12)  # VTK would read dollar signs as TeX
    every = -(-len(sheets) // 8)
    corners = [(sheet.bounds[0], sheet.bounds[2], sheet.bounds[4]) for sheet in sheets]
    names = [f"layer {index + 1}     " for index in range(len(sheets))]
    plotter.add_point_labels(
        corners[::every],
        names[::every],
        justification_horizontal="right",
        justification_vertical="bottom",
        **_PLAIN,
    )
    _label_axes(plotter, labels.Chart(state), *sheets[-1].bounds[:5])
    plotter.enable_parallel_projection()
    plotter.view_vector((0.35, -1, 0.6))
    plotter.camera.zoom(0.9)  # room for the axes
    if target is not None:
        plotter.screenshot(target)
    elif any(kind in type(plotter.render_window).__name__ for kind in ("EGL", "OSOpenGL")):
        sys.exit("no window could be opened")  # VTK fell back to drawing off screen, and would wait for ever
    else:
        plotter.show()


if __name__ == "__main__":
    main(*sys.argv[1:])
