# %% [markdown]
# # A real basin
#
# Finite elements follow a coast. `qgfem mesh` takes a polygon in longitude and latitude, and meshes it more
# finely near the shore. This outline is made with Natural Earth, which is in the public domain.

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
# The built-in case `north-atlantic` is in SI units: three layers under trades and westerlies. Our mesh is
# coarser than its own, so it needs more viscosity to resolve the boundary current.

# %%
changes = {"domain.mesh": "runs/atlantic.msh", "ocean.viscosity": 10_000}
case = load_case("north-atlantic", changes | {"time.end": "6 years", "time.average_from": "4 years"})
print(case.ocean.depths, case.wind.tau_x)
Simulation(case).run("runs/atlantic", overwrite=True, quiet=True)
Image("runs/atlantic/overview.png")

# %% [markdown]
# The transport stream function is in sverdrups. Its extremes are what each gyre's western boundary
# current carries.

# %%
transport = open_run("runs/atlantic").mean.transport.sum("layer")
print(f"subtropical gyre {transport.max():.1f} Sv, subpolar gyre {-transport.min():.1f} Sv")
