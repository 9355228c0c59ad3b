"""The spectra of a run on a rectangle."""

from pathlib import Path

import numpy as np

from qgfem.analysis.results import open_run
from qgfem.plotting import labels
from qgfem.plotting.choosing import state_at
from qgfem.plotting.curves import layer_colours
from qgfem.plotting.page import HEADER, Page, house_style

_MOST_STATES = 100


def spectrum(path: str | Path, target: Path, time: float | str | None = None) -> Path:
    """Of the state nearest to `time`. By default the mean over the window's states, or else the last."""
    run = open_run(path)
    with run.fields, house_style():
        state, times = state_at(run, time), run.fields["time"].values
        within = (
            times[times >= run.mean.attrs["average_from"]] if run.mean is not None and time is None else []
        )
        if len(within) > 1:
            spectra = run.spectra(slice(within[0], None, -(-len(within) // _MOST_STATES)))
            subject = f"spectra, the mean of {spectra.sizes['time']} states"
            spectra = spectra.mean("time", keep_attrs=True)
        else:
            spectra, subject = (
                run.spectra(float(state["time"])),
                f"spectra at {labels.moment(state, times[-1])}",
            )
        transfers = [str(name) for name in spectra if str(name).startswith("energy_") and spectra[name].any()]
        page = Page(11.4, HEADER + 3.9 * (1 + bool(transfers)), labels.heading(state, subject))
        k, colours = spectra["wavenumber"][1:], layer_colours(spectra.sizes["layer"])
        for column, name in enumerate(("energy", "kinetic_energy", "enstrophy")):
            axes, values = page.panel(0.75 + 3.7 * column, HEADER + 0.35, 2.95, 2.95), spectra[name]
            for layer, row in enumerate(np.atleast_2d(values)[:, 1:]):
                style = (
                    {"color": colours[layer], "label": f"layer {layer + 1}"}
                    if values.ndim > 1
                    else {"color": "k"}
                )
                axes.plot(k, np.where(row > 0, row, np.nan), lw=1.1, **style)
            axes.set(xscale="log", xlabel=labels.unit_of(k).label("wavenumber"))
            axes.set_yscale("log" if (values[..., 1:] > 0).any() else "linear")
            axes.set_title(labels.unit_of(values).label(f"{values.long_name} in each shell"), y=1)
            axes.grid(alpha=0.25)
        axes.legend(fontsize=8, ncols=1 + spectra.sizes["layer"] // 9)
        if transfers:
            axes = page.panel(0.75, HEADER + 4.25, 8.8, 2.95)
            # Times k, so that equal areas on this axis are equal rates.
            for name in transfers:
                axes.plot(k, spectra[name][1:] * k / k[0], lw=1.1, label=labels.one_line(name[7:], 14))
            axes.set(xscale="log", xlabel=labels.unit_of(k).label("wavenumber"))
            title = "energy gained from each term, for a factor e in the wavenumber"
            axes.set_title(labels.unit_of(spectra[transfers[0]]).label(title), y=1)
            axes.grid(alpha=0.25)
            axes.legend(fontsize=8, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
        return page.save(target)
