# %% [markdown]
# # A real basin
#
# This notebook makes a mesh of the North Atlantic from its coastline, and spins up its wind-driven gyres.
#
# Finite elements can follow a coast of any shape. `qgfem mesh` takes an outline in longitude and latitude,
# and fills it with triangles. Here they are about 200 km wide in the open ocean and 70 km wide at the
# shore, and the islands are removed. The outline is made with Natural Earth, which is in the public domain.

# %%
import subprocess
import sys
from pathlib import Path

from IPython.display import Image

from qgfem import Simulation, load_case, open_run

Path("runs").mkdir(exist_ok=True)
command = "mesh north_atlantic/outline.geojson --size 200 --coast-size 70 --sink-islands"
command += " --out runs/atlantic.msh --overwrite"
subprocess.run([Path(sys.executable).with_name("qgfem"), *command.split()], check=True)
Image("runs/atlantic.png")

# %% [markdown]
# The built-in case `north-atlantic` is in SI units, and has three layers that are driven by the trade winds
# and the westerlies. We run it on our new mesh. That mesh is coarser than the case's own, so we raise the
# viscosity, which makes the boundary current wide enough to be resolved.

# %%
changes = {"domain.mesh": "runs/atlantic.msh", "ocean.viscosity": 10_000}
case = load_case("north-atlantic", changes | {"time.end": "6 years", "time.average_from": "4 years"})
print(case.ocean.depths, case.wind.tau_x)
Simulation(case).run("runs/atlantic", overwrite=True, quiet=True)
Image("runs/atlantic/overview.png")

# %% [markdown]
# The variable `transport` is each layer's stream function multiplied by its thickness, in sverdrups (10⁶
# m³/s). Summed over the layers, its largest and smallest values give the transports of the two gyres'
# western boundary currents.

# %%
transport = open_run("runs/atlantic").mean.transport.sum("layer")
print(f"subtropical gyre {transport.max():.1f} Sv, subpolar gyre {-transport.min():.1f} Sv")
