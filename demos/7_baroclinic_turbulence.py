# %% [markdown]
# # From Phillips's instability to turbulence
#
# This notebook follows baroclinic instability from small waves to turbulence.
#
# The built-in case `eddies` is a doubly periodic ocean whose top layer flows east at 2.5 cm/s, over a deep
# layer at rest. That shear tilts the interface between the layers, and waves can grow on the potential
# energy that they release by flattening it. We first check their growth rates against Phillips's theory,
# and then let them break into eddies.
#
# Below, $U$ holds the velocities of the two layers, and $S$ is the matrix that gives their vortex
# stretching from their stream functions.

# %%
import matplotlib.pyplot as plt
import numpy as np

from qgfem import Simulation, load_case, open_run

case = load_case("eddies")
ocean, L, DAY = case.ocean, case.domain.x[1], 86400
U = np.array(ocean.background_flow)
F1, F2 = ocean.f0**2 / (ocean.reduced_gravity[0] * np.array(ocean.depths))
S = np.array([[-F1, F1], [F2, -F2]])


# %% [markdown]
# ## The growth of one wave
#
# Take a small wave whose stream function is $\psi = \hat\psi\, e^{ikx + \lambda t}$, where $\hat\psi$ holds
# its amplitude in each layer. Its potential vorticity has the amplitudes $\hat q = (S - k^2)\hat\psi$, and
# the linearised equations become
#
# $$\lambda \hat q = -ikU\hat q - ik(\beta - SU)\hat\psi + \gamma k^2\hat\psi_2$$
#
# where the drag $\gamma$ acts on the deep layer alone. This is a 2 × 2 eigenvalue problem for $\lambda$,
# whose real part is the growth rate. We start qgfem from the growing wave at six wavenumbers, and check
# that the measured rates lie on the theoretical curve.


# %%
def phillips(k):
    """The fastest-growing eigenvalue, and its amplitude in each layer."""
    to_q = S - k**2 * np.eye(2)
    tendency = -1j * k * (U[:, None] * to_q + np.diag(ocean.beta - S @ U)) + np.diag([0, ocean.drag * k**2])
    values, vectors = np.linalg.eig(np.linalg.solve(to_q, tendency))
    return values[values.real.argmax()], vectors[:, values.real.argmax()]


def measured(waves):
    """The growth rate in a run of 100 days, which starts from that mode. It stays too weak to break."""
    k = 2 * np.pi * waves / L
    psi = [f"{abs(a)}*cos({k}*x + {np.angle(a)})" for a in phillips(k)[1]]
    keys = {"initial.psi": psi, "initial.noise_amplitude": 0, "domain.ny": 3, "time.end": "100 days"}
    first, last = (state.to_xarray() for state in Simulation(case.replace(keys)).states("100 days"))
    return np.log(float(last.psi.std() / first.psi.std())) / (100 * DAY)


counts = np.arange(4, 10)
rates = np.array([measured(count) for count in counts])
assert np.allclose(rates, [phillips(2 * np.pi * n / L)[0].real for n in counts], atol=1e-5 / DAY)

waves = np.linspace(3, 12, 200)
plt.plot(waves, [phillips(2 * np.pi * n / L)[0].real * DAY for n in waves], label="Phillips")
plt.plot(counts, rates * DAY, "o", label="qgfem")
plt.axhline(0, color="0.7", lw=0.5)
plt.xlabel("waves in 1000 km")
plt.ylabel("growth rate (1/day)")
plt.legend()
plt.show()

# %% [markdown]
# ## Turbulence
#
# We now run the case itself, which starts from noise. The fastest-growing wave soon dominates. Energy is
# quadratic in the amplitude, so it grows at twice that wave's growth rate, as the dashed line shows. The
# wave then breaks into eddies, and the energy levels off when they lose as much as they gain.

# %%
Simulation(case).run("runs/eddies", overwrite=True, quiet=True)
run = open_run("runs/eddies")
days, energy = run.diagnostics.time / DAY, run.diagnostics.kinetic_energy_1 / L**2 * 1e4

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
left.semilogy(days, energy, label="top layer")
line = float(energy[50]) * np.exp(2 * rates.max() * DAY * (days[20:110] - days[50]))
left.semilogy(days[20:110], line, "k--", label="the fastest wave")
left.set(xlabel="days", ylabel="kinetic energy (cm²/s²)")
left.legend()
last = run.fields.isel(time=-1).sel(layer=1)
anomaly = last.q - ocean.beta * last.y
painted = right.pcolormesh(last.x / 1e3, last.y / 1e3, anomaly, cmap="RdBu_r", shading="gouraud")
painted.set_clim(-3 * anomaly.std(), 3 * anomaly.std())
right.set(xlabel="x (km)", ylabel="y (km)", aspect=1)
figure.colorbar(painted, label="q − βy in the top layer (1/s)")
plt.show()
print(f"{float(energy[days > 1800].mean()):.1f} cm²/s² in the last five years; pyqg has 26.6 on 256² points")

# %% [markdown]
# ## Where the energy goes
#
# The spectral energy budget shows how much energy each term adds at each wavenumber. The background flow
# feeds the eddies at scales somewhat larger than the deformation radius. Advection carries that energy to
# still larger scales, where the drag removes it. The little that reaches the smallest scales is removed by
# the stabilization, a term that damps what the mesh cannot resolve.

# %%
spectra = run.spectra(slice(1800 * DAY, None)).mean("time").isel(wavenumber=slice(1, None))
waves = spectra.wavenumber * L / (2 * np.pi)
for name in ("background", "advection", "friction", "stabilization"):
    plt.semilogx(waves, waves * spectra[f"energy_{name}"] / L**2, label=name)
plt.axvline(np.sqrt(F1 + F2) * L / (2 * np.pi), color="0.7", ls=":", label="deformation wavenumber")
plt.xlabel("waves in 1000 km")
plt.ylabel("energy gained, times the number of waves (m²/s³)")
plt.legend(loc="lower right", fontsize="small")
plt.show()
