"""The surface vorticity of `gulf-stream`, in the west of its basin.

python demos/gulf_stream/picture.py RUN PICTURE [YEARS]
"""

import sys

import numpy as np
from matplotlib.figure import Figure

from qgfem import open_run

DEGREE, YEAR, F0 = 111_194.93, 365 * 86400, 7.57e-5  # metres, seconds, and f at the origin

run, picture, *years = sys.argv[1:]
fields = open_run(run, extra="vorticity").fields
state = fields.sel(time=float(years[0]) * YEAR, method="nearest") if years else fields.isel(time=-1)
lon = fields.origin_longitude + state.x / DEGREE / np.cos(np.radians(fields.origin_latitude))
lat = fields.origin_latitude + state.y / DEGREE
triangles = np.vstack([state.faces[:, :3], state.faces[:, [0, 2, 3]]])

figure = Figure(figsize=(9, 5.2), layout="constrained")
axes = figure.subplots()
rossby = state.vorticity.sel(layer=1) / F0
painted = axes.tripcolor(lon, lat, triangles, rossby, shading="gouraud", cmap="RdBu_r", vmin=-0.3, vmax=0.3)
axes.set(xlim=(-98.5, -50), ylim=(16, 44), xlabel="longitude (°E)", ylabel="latitude (°N)", facecolor="0.75")
axes.set_aspect(1 / np.cos(np.radians(fields.origin_latitude)))
figure.colorbar(painted, label="surface vorticity, ζ/f₀", shrink=0.8, extend="both")
figure.savefig(picture, dpi=110, bbox_inches="tight")
