"""What the names in the text of a term stand for."""

import numpy as np
import ufl
from dolfinx import fem

# What a user may hold, by its name in a term. Those that end in 0 start at zero.
CONSTANTS = {"c": (), "c0": (), "cv": (2,), "cm": (2, 2)}
FUNCTIONS = {
    "p1": ("Lagrange", 1),
    "p2": ("Lagrange", 2),
    "p0": ("Lagrange", 1),
    "d1": ("DG", 1),
    "dc": ("DG", 0),
    "own": None,  # the space of q
    "pv": ("Lagrange", 2, (2,)),
    "rt": ("RT", 1),
    "pm": ("DG", 1, (2, 2)),
}


class Held:
    """A user's Constants and Functions, made on the first mesh that asks. `change` gives them new values."""

    def __init__(self, as_parameters=False):
        self.objects, self._changes, self.as_parameters = {}, 0, as_parameters

    def on(self, space):
        """`space` is that of q."""
        if not self.objects:
            for name, shape in CONSTANTS.items():
                self.objects[name] = fem.Constant(space.mesh, np.zeros(shape))
            for name, element in FUNCTIONS.items():
                self.objects[name] = fem.Function(
                    fem.functionspace(space.mesh, element or space.ufl_element())
                )
            self.change()
        return self.objects

    def change(self):
        random = np.random.default_rng(self._changes)
        for name, f in self.objects.items():
            values = f.value if name in CONSTANTS else f.x.array
            size = 0 if name.endswith("0") and not self._changes else 0.2 if name == "rt" else 1
            values[...] = size * random.uniform(0.3, 1, values.shape) * random.choice([-1, 1], values.shape)
        self._changes += 1


def as_term(text, held, duration):
    """In the text, t is the share of the `duration` that has passed."""

    def term(layer):
        names = vars(ufl) | {
            name: getattr(layer, name) for name in ("k", "q", "psi", "u", "x", "y", "h", "v", "dx")
        }
        names |= {
            "layer": layer,
            "other": layer.layers[(layer.k + 1) % len(layer.layers)],
            "t": layer.t / duration,
            "n": ufl.FacetNormal(layer.mesh),
            "ds": ufl.ds(layer.mesh),
            "dS": ufl.dS(layer.mesh),
            "plus": lambda f: ufl.as_ufl(f)("+"),
            "minus": lambda f: ufl.as_ufl(f)("-"),
        }
        names |= held.on(layer.v.ufl_function_space())
        if held.as_parameters:
            names |= {name: layer.parameter(name, names[name].value) for name in CONSTANTS}
        return eval(text, names)

    return term
