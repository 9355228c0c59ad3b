"""Spectra on a rectangle, in the eigenvectors of the model's own Laplacian along each axis.

Those are sines and cosines on an even mesh, and Fourier modes along a periodic axis.
On any mesh, a spectrum sums to the model's own total.
"""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.linalg
import ufl
import xarray as xr

from qgfem.analysis.geometry import attributes_of
from qgfem.analysis.replica import Replica
from qgfem.model import Model, starting
from qgfem.output.quantities import DIAGNOSTICS, RATES

_SPREAD, _FAITHFUL = 0.1, 0.9  # a resolved sine has 90% of its variance within 10% of its wavenumber

type Operator = Callable[[np.ndarray], np.ndarray]  # of values over (y, x)


class _Waves(NamedTuple):
    """Along one axis."""

    shapes: np.ndarray  # (node, wave)
    amplitudes: np.ndarray  # (wave, node)
    numbers: np.ndarray


def spectra(folder: Path, fields: xr.Dataset, whole: Model | None = None) -> xr.Dataset:
    """With the run's `whole` model, each of its terms gets its transfer of energy."""
    replica = Replica(folder)
    ocean, physics, sides = replica.ocean, replica.ocean.physics, replica.model.domain.sides[::-1]
    x, out, shape = *ocean.fields()[:1], *ocean.fields()[:1], fields["psi"].shape[-2:]

    def operator(form: ufl.Form) -> Operator:
        apply = ocean.algebra.apply({out: form})

        def product(values: np.ndarray) -> np.ndarray:
            x.array.reshape(shape)[:] = values
            apply()
            return out.array.reshape(shape).copy()

        return product

    f, v, structured_grid = x.function, ocean.test, replica.model.domain.structured_grid
    assert structured_grid
    mass, walled = operator(f * v * ocean.space.dx), operator(ocean.space.diffusion(f, v))
    free, even = (
        operator(ocean.space.diffusion(f, v, f)),
        [np.ptp(w) == 0 for w in structured_grid.widths[::-1]],
    )
    periodic, nodal = ocean.layout.periodic[::-1], ocean.layout.continuous
    sines, cosines = (
        [_waves(stiffness, mass, shape, a, sides[a], even[a], first, nodal, periodic[a]) for a in (0, 1)]
        for stiffness, first in ((walled, 1), (free, 0))
    )
    width = (1 + all(periodic)) * np.pi / min(sides)
    shells = {
        id(b): (np.hypot.outer(b[0].numbers, b[1].numbers) / width + 0.500001).astype(int)
        for b in (sines, cosines)
    }
    count = 1 + max(shell.max() for shell in shells.values())

    def shared(values: np.ndarray, tested: np.ndarray, basis: list[_Waves]) -> np.ndarray:
        """Of values · tested, which is a form tested with each basis function."""
        along_y, along_x = basis
        parts = along_y.amplitudes @ values @ along_x.amplitudes.T
        parts *= along_y.shapes.T @ tested @ along_x.shapes
        return np.bincount(shells[id(basis)].ravel(), parts.ravel(), count)

    def spectrum(values: np.ndarray, product: Operator, basis: list[_Waves]) -> np.ndarray:
        return shared(values, product(values), basis)

    y, (south, north) = fields["y"].values[:, None], structured_grid.y[[0, -1]]
    kinetic, enstrophy = np.zeros((2, fields.sizes["time"], len(ocean.layers), count))
    energy = np.zeros((fields.sizes["time"], count))
    for t in range(len(energy)):
        replica.load(state := fields.isel(time=t))
        psi, q = state["psi"].values, state["q"].values - periodic[0] * ocean.problem.beta * y
        constants = ocean.numbers.get("constants", np.zeros(len(psi))).reshape(len(psi), -1)
        for k, delta in enumerate(physics.delta):
            # A channel's transport is a uniform flow, with the wavenumber 0.
            slope = (constants[k, -1] - constants[k, 0]) / (north - south)
            kinetic[t, k] = spectrum(psi[k] - constants[k, 0] - slope * (y - south), walled, sines) / 2
            kinetic[t, k, 0] += slope**2 * np.prod(sides) / 2
            enstrophy[t, k] = spectrum(q[k], mass, cosines)
            energy[t] += float(physics.Ro) * float(delta) * kinetic[t, k]
        for k, Fr in enumerate(physics.Fr):
            energy[t] += (
                float(Fr)
                / 2
                * spectrum(psi[k] - psi[k + 1], mass, cosines if ocean.inversion.constraints else sines)
            )
    si = fields["x"].attrs["units"] == "m"
    result = xr.Dataset(coords={"time": fields["time"], "layer": fields["layer"]})
    result["wavenumber"] = ("wavenumber", width * np.arange(count), {"units": "m-1" if si else "1"})
    places = fields["y"].values - south, fields["x"].values - structured_grid.x[0]
    cutoff = min(_cutoff(*axis) for axis in zip(sines, places, sides, periodic, strict=True))
    meaning = {"long_name": "largest wavenumber that the mesh represents faithfully"}
    result.coords["cutoff_wavenumber"] = ((), cutoff, result["wavenumber"].attrs | meaning)
    for name, values in {"energy": energy, "kinetic_energy": kinetic, "enstrophy": enstrophy}.items():
        over = ("time", *["layer"] * (values.ndim - 2), "wavenumber")
        result[name] = (over, values, attributes_of(DIAGNOSTICS[name], fields))
    for name, tested in _terms(whole, fields).items() if whole else ():
        factors = [-float(delta) for delta in physics.delta]
        values = [
            sum(
                d * shared(psi, form, sines)
                for d, psi, form in zip(factors, fields["psi"][t].values, layers, strict=True)
            )
            for t, layers in enumerate(tested)
        ]
        attributes = {
            "long_name": f"transfer of energy by {name}",
            "units": RATES["energy"].units if si else "1",
        }
        result[f"energy_{name}"] = (("time", "wavenumber"), np.reshape(values, energy.shape), attributes)
    return result


def _cutoff(waves: _Waves, places: np.ndarray, side: float, periodic: bool) -> float:
    """The wavenumber up to which each true sine along this axis is found at its own wavenumber.

    The shorter eigenvectors of a graded mesh, or of elements of high degree, are not sines.
    """
    step = (1 + periodic) * np.pi / side
    numbers = step * np.arange(1, len(waves.numbers) // (1 + periodic) + 1)
    sines = np.exp(1j * np.outer(places, numbers))
    variances = np.abs(waves.amplitudes @ (sines if periodic else sines.imag)) ** 2
    near = np.abs(waves.numbers[:, None] - numbers) <= np.maximum(_SPREAD * numbers, 1.01 * step)
    faithful = (variances * near).sum(axis=0) >= _FAITHFUL * variances.sum(axis=0)
    return step * np.logical_and.accumulate(faithful).sum()


def _terms(model: Model, fields: xr.Dataset) -> dict[str, list[np.ndarray]]:
    """Each one tested with each basis function, over (time, layer, y, x)."""
    ocean, outs = model.ocean, {name: model.ocean.fields() for name in model.ocean.tendency.terms}
    forms = {
        x: f for n, layers in outs.items() for x, f in zip(layers, ocean.tendency.terms[n], strict=True) if f
    }
    apply, found = ocean.algebra.apply(forms), {name: list[np.ndarray]() for name in outs}
    start = starting.Start(ocean, ["q"])
    for t, time in enumerate(fields["time"].values.tolist()):
        for name in ("q", *ocean.tracers):
            model.collector.scatter(fields[name][t].values.reshape(len(ocean.q), -1), ocean.stored[name])
        ocean.prescribed.set_time(time)
        start(q=starting.values_of(ocean.q))
        apply()
        for name, layers in outs.items():
            found[name].append(model.collector.whole(layers))
    return found


def _waves(
    stiffness: Operator,
    mass: Operator,
    shape: tuple,
    axis: int,
    side: float,
    even: bool,
    first: int,
    nodal: bool,
    periodic: bool,
) -> _Waves:
    """`first` is 1 for sines, which vanish on the wall, and 0 for cosines."""
    units = np.expand_dims(np.eye(shape[axis]), 2 - axis)
    K, M = (np.array([product(unit).sum(axis=1 - axis) for unit in units]) for product in (stiffness, mass))
    inner = slice(1, -1) if first and nodal and not periodic else slice(None)
    squares, vectors = scipy.linalg.eigh(K[inner, inner], M[inner, inner])
    shapes = np.zeros((shape[axis], len(squares)))
    shapes[inner] = vectors
    counted = np.pi / side * (first + np.arange(len(squares)))
    if periodic:  # a sine and a cosine for each wavenumber
        counted = 2 * np.pi / side * ((1 + np.arange(len(squares))) // 2)
    # On a graded axis the last waves live in its smallest cells, and are shorter than their count says.
    measured = np.sqrt(squares - squares[0] + counted[0] ** 2)
    return _Waves(shapes, shapes.T @ M, counted if even else np.maximum(counted, measured))
