"""How large a case may be. Each limit is far above real use, and docs/case.md states them all."""

FILE_BYTES = 500_000
KEY_PARTS = 100  # tomllib's time and memory grow with the square of a dotted key's length
NAME_LENGTH = 255

FORMULA_LENGTH = 10_000
FORMULA_NESTING = 50  # brackets, signs and powers inside one another
FORMULA_CHAIN = 200  # operations that each wait for the last; UFL recurses along such a chain

LAYERS = 32
CELLS_PER_SIDE = 100_000
DECONVOLUTION_ORDER = 20

STEPS = 10**12
OUTPUTS = {"fields_every": 10**6, "diagnostics_every": 10**8, "checkpoint_every": 10**6}
