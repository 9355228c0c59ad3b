"""The spectra of a run on a rectangle."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from qgfem.analysis.results import open_run
from qgfem.errors import InputError, argument
from qgfem.plotting import labels
from qgfem.plotting.choosing import Window, span, state_at
from qgfem.plotting.curves import layer_colours, logarithmic_ticks, logarithmic_x, term_colours
from qgfem.plotting.page import HEADER, Page, house_style

_MOST_STATES = 100
_BESIDE: dict[str, Any] = {"fontsize": 8, "loc": "upper left", "bbox_to_anchor": (1, 1)}


def spectrum(path: str | Path, target: Path, time: float | str | None = None, window: Window = None) -> Path:
    """The spectra of the state nearest to `time`, or their mean over the states in a window.

    The default is the run's averaging window, or the last state if the run has no means.
    """
    if time is not None and window is not None:
        raise InputError(f"{argument('time')} and {argument('window')} contradict each other: give one")
    run = open_run(path)
    with run.fields, house_style():
        times, chosen = run.fields["time"], span(run, window)
        if chosen is None and time is None and run.mean is not None:
            chosen = slice(run.mean.attrs["average_from"], None)
        within = times.sel(time=chosen).values if chosen else np.empty(0)
        state = state_at(run, float(within[0]) if len(within) else time)
        if len(within) > 1:
            spectra = run.spectra(slice(within[0], within[-1], -(-len(within) // _MOST_STATES)))
            subject = f"spectra, the mean of {spectra.sizes['time']} states"
            spectra = spectra.mean("time", keep_attrs=True)
        else:
            spectra, subject = (
                run.spectra(float(state["time"])),
                f"spectra at {labels.moment(state, float(times[-1]))}",
            )
        # A mesh of a few cells may resolve no shell, and then shows its first.
        cutoff = max(float(spectra["cutoff_wavenumber"]) * (1 + 1e-9), float(spectra["wavenumber"][1]))
        spectra, radii = spectra.sel(wavenumber=slice(None, cutoff)), run.deformation_radii.values
        transfers = {term: c for term, c in term_colours(spectra).items() if spectra[f"energy_{term}"].any()}
        page = Page(13, HEADER + 4.3 * (1 + bool(transfers)), labels.heading(state, subject))
        unit = labels.Unit("km", 1e3) if labels.is_si(state) else labels.Unit()
        k, colours = spectra["wavenumber"].values[1:] * unit.size, layer_colours(spectra.sizes["layer"])
        for column, name in enumerate(("energy", "kinetic_energy", "enstrophy")):
            axes, values = page.panel(0.75 + 3.7 * column, HEADER + 0.75, 2.95, 2.95), spectra[name]
            for layer, row in enumerate(np.atleast_2d(values)[:, 1:]):
                style = (
                    {"color": colours[layer], "label": f"layer {layer + 1}"}
                    if values.ndim > 1
                    else {"color": "k"}
                )
                axes.plot(k, np.where(row > 0, row, np.nan), lw=1.1, **style)
            axes.set_yscale("log" if (values[..., 1:] > 0).any() else "linear")
            _finish(axes, labels.unit_of(values).label(f"{values.long_name} in each shell"), k, radii, unit)
        axes.legend(**_BESIDE)
        if transfers:
            axes = page.panel(0.75, HEADER + 5.05, 10.35, 2.95)
            # Times k, so that equal areas on this axis are equal rates.
            for term, colour in transfers.items():
                values = spectra[f"energy_{term}"]
                axes.plot(k, values[1:] * k / k[0], color=colour, lw=1.1, label=labels.one_line(term, 14))
            title = "energy gained from each term, per unit of ln(wavenumber)"
            _finish(axes, labels.unit_of(values).label(title), k, radii, unit)
            axes.legend(**_BESIDE)
        return page.save(target)


def _finish(axes: Axes, title: str, k: np.ndarray, radii: np.ndarray, unit: labels.Unit) -> None:
    """The axis grows to show the first baroclinic mode's wavenumber, but not those of the higher modes."""
    marks = unit.size / radii[np.isfinite(radii)]
    if len(marks):
        shown, across = marks[marks <= max(marks[0], k[-1])], axes.get_xaxis_transform()
        axes.vlines(shown, 0, 1, "0.35", "dotted", label="deformation wavenumber", lw=1, transform=across)
    logarithmic_x(axes, decades := np.ptp(np.log10([*k, *marks[:1]])))
    axes.set_xlabel("wavenumber" + f" ({unit.symbol}⁻¹)" * bool(unit.symbol))
    above = axes.secondary_xaxis("top", functions=(_wavelength, _wavelength))
    above.set_xlabel(unit.label("wavelength"))
    logarithmic_ticks(above.xaxis, decades)
    axes.set_title(title, y=1, pad=36)
    axes.grid(alpha=0.25)


def _wavelength(wavenumber: Any) -> Any:
    """Its own inverse. Matplotlib also tries it on 0."""
    return 2 * np.pi / np.maximum(wavenumber, 1e-100)
