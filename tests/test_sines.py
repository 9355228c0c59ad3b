"""The compiled sine transforms against SciPy's."""

import numpy as np
import pytest
from scipy import fft

from qgfem.algebra.sines import transforms


@pytest.mark.parametrize("rim", [0, 1])
@pytest.mark.parametrize("cells", [4, 8, 12, 16, 32, 512, 2048])
def test_a_transform_is_scipys_up_to_a_factor_and_inverts(cells, rim):
    start = np.random.default_rng(cells).standard_normal((11, cells + rim))
    lines, inside = start.copy(), np.s_[:, rim : -rim or None]
    forth, back = transforms(lines, rim)
    forth()
    expected = fft.dst(start[inside], 2 - rim)
    np.testing.assert_allclose(lines[inside] / lines[inside].std(), expected / expected.std(), atol=1e-11)
    back()
    np.testing.assert_allclose(lines, start, atol=1e-11)
