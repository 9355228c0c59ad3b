"""The two checks of a forecast's derivatives."""

import numpy as np


def directions(model, start, random):
    """A change of the start and of each control, a hundredth as large as itself, with no symmetry."""

    def change(value):
        return 0.01 * (np.abs(value).max() or 1) * random.uniform(0.5, 1, np.shape(value))

    found = {"start": {name: change(x) * random.choice([-1, 1], x.shape) for name, x in start.items()}}
    return found | {name: change(value) for name, value in model.controls.items()}


def product(a, b):
    return sum(product(a[name], b[name]) for name in a) if isinstance(a, dict) else np.sum(a * b)


def check_derivatives(model, start, each=True):
    """The tangent must leave a remainder of second order, and the adjoint must be its transpose.

    `start` is a dictionary of arrays. Without `each`, the start and all controls move together.
    """
    random, fields = np.random.default_rng(0), model(start)
    seeds = {
        n: random.normal(size=x.shape) / (np.abs(x.values).max() or 1) for n, x in fields.data_vars.items()
    }
    gradient, changes = model.adjoint(**seeds), directions(model, start, random)
    groups = [{name: change} for name, change in changes.items()] if each else [changes]
    for group, tangent in zip(groups, [model.tangent(group) for group in groups], strict=True):
        terms = [seed * tangent[name].values for name, seed in seeds.items()]
        size = sum(np.sum(x**2) for x in terms) ** 0.5
        assert abs(product(group, gradient) - sum(map(np.sum, terms))) <= 1e-10 * size, list(group)

        remainders = []
        for h in (1e-2, 1e-3):
            moved = {name: x + h * group.get("start", {}).get(name, 0) for name, x in start.items()}
            values = {name: x + h * group[name] for name, x in model.controls.items() if name in group}
            left = model(moved, values) - fields - h * tangent
            remainders.append(
                sum(np.sum((seed * left[name].values) ** 2) for name, seed in seeds.items()) ** 0.5
            )
        rounding = 1e-11
        assert 1e-3 * size > 30 * rounding, f"{list(group)} must move the fields"
        assert remainders[1] < remainders[0] / 70 + rounding, (list(group), remainders, size)
    return gradient
