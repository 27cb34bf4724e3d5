import numpy as np
from numba import njit
from numpy.testing import assert_allclose

from skpoint._chain.vectorised import fast_exp, fast_log


@njit
def both(values):
    exponentials, logarithms = np.empty(len(values)), np.empty(len(values))
    for at in range(len(values)):
        exponentials[at], logarithms[at] = fast_exp(values[at]), fast_log(np.exp(values[at]), 3)
    return exponentials, logarithms


def test_they_equal_numpy_over_the_whole_range():
    values = np.append(np.linspace(-699, 700, 20_001), -np.inf)
    exponentials, logarithms = both(values)
    assert_allclose(exponentials, np.exp(values), rtol=2e-15)
    assert_allclose(logarithms, values - np.log(8), rtol=1e-15, atol=1e-15)
