"""What a user gave `Simulation` for the run `channel`, under release 0.3.0.

Its checkpoint holds a fingerprint of the term and the first value of each parameter, so change nothing.
`LAST` was set after the fifth step, and resuming must bring that back.
"""

import numpy as np

LAST = {"rate": 3.0, "mask": np.arange(30).reshape(6, 5) / 32, "physics.Re": 150.0}


def sponge(layer):
    rate = layer.parameter("rate", 0.5) * layer.parameter("shares", [1, 0.25])[layer.k]
    mask = layer.parameter("mask", 0, field=True)
    return -rate * mask * (1 + layer.tracers["dye"]) * (layer.q - layer.rest) * layer.v * layer.dx


def channel():
    parameters = {"rate": 1.0, "mask": "y**2", "physics.Re": 300, "physics.sigma": None}
    return {"terms": {"sponge": sponge}, "parameters": parameters}
