"""The program that `stack` starts: `python -m qgfem.plotting.scene RUN FIELD TIME [FILE]`."""

import resource
import sys
from typing import Any

import numpy as np
import pyvista as pv
import xarray as xr

from qgfem.analysis import geometry
from qgfem.analysis.results import open_run
from qgfem.plotting import labels
from qgfem.plotting.painter import colour_limit, colours
from qgfem.plotting.pictures import state_at


def surfaces(state: xr.Dataset, field: str) -> list[pv.DataSet]:
    """A flat sheet for each layer, the first on top, far enough apart to see between them."""
    unit = labels.length_unit(state)
    values = state[field].values
    if geometry.is_rectangle(state):
        x, y, values = geometry.to_the_wall(field, values, state)
        plan: pv.DataSet = pv.RectilinearGrid(x / unit.size, y / unit.size).cast_to_structured_grid()
    else:
        nodes = np.column_stack([state["x"], state["y"], np.zeros(state.sizes["node"])]) / unit.size
        plan = pv.PolyData.from_regular_faces(nodes, geometry.triangles(state))
    x0, x1, y0, y1 = plan.bounds[:4]
    gap = (0.55 * (y1 - y0) + 0.2 * (x1 - x0)) * min(1, 3 / len(values))
    sheets = [plan.translate((0, 0, -index * gap)) for index in range(len(values))]
    for sheet, layer in zip(sheets, values, strict=True):
        sheet.point_data[field] = layer.ravel()
    return sheets


def main(path: str, field: str, time: str, target: str | None = None) -> None:
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # a crash is foreseen, and should leave no core file
    run = open_run(path)
    state = state_at(run, float(time))
    sheets = surfaces(state, field)
    limit = colour_limit(field, state[field].values)
    plotter = pv.Plotter(off_screen=target is not None, window_size=[1500, 1000], lighting="none")
    # The file's own spellings, since VTK's font has no Greek letters or superscripts.
    units = state[field].attrs["units"]
    bar = {"title": field if units == "1" else f"{field} ({units})", "fmt": "%.2g", "n_labels": 5}
    bar |= {"vertical": True, "position_x": 0.86, "position_y": 0.25, "width": 0.06, "height": 0.5}
    bar |= {"title_font_size": 20, "label_font_size": 18, "unconstrained_font_size": True}
    paint: dict[str, Any] = {"cmap": colours(field), "clim": (-limit, limit), "scalar_bar_args": bar}
    for sheet in sheets:
        plotter.add_mesh(sheet, **paint)
        plotter.add_mesh(sheet.extract_feature_edges(), color="black", line_width=1.5)
    title = labels.heading(state, labels.moment(state, run.fields["time"].values[-1]))
    plotter.add_text(title.replace("$", r"\$"), font_size=12)  # VTK would read dollar signs as TeX
    every = -(-len(sheets) // 8)
    corners = [(sheet.bounds[1], sheet.bounds[3], sheet.bounds[4]) for sheet in sheets]
    names = [f"  layer {index + 1}" for index in range(len(sheets))]
    plotter.add_point_labels(
        corners[::every], names[::every], shape=None, show_points=False, always_visible=True, bold=False
    )
    unit = labels.length_unit(state)
    plotter.show_bounds(
        bounds=sheets[-1].bounds,
        xtitle=unit.label("x"),
        ytitle=unit.label("y"),
        show_zaxis=False,
        n_xlabels=3,
        n_ylabels=3,
        location="outer",
        bold=False,
        fmt="%.4g",
    )
    plotter.enable_parallel_projection()
    plotter.view_vector((0.35, -1, 0.6))
    plotter.camera.zoom(0.92)  # room for the axes
    if target is not None:
        plotter.screenshot(target)
    elif any(kind in type(plotter.render_window).__name__ for kind in ("EGL", "OSOpenGL")):
        sys.exit("no window could be opened")  # VTK fell back to drawing off screen, and would wait for ever
    else:
        plotter.show()


if __name__ == "__main__":
    main(*sys.argv[1:])
