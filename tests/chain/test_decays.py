import numpy as np
from numpy.testing import assert_allclose

from skpoint._chain.decays import decay_in_place
from skpoint._chain.vectorised import NEGLIGIBLE


def test_decays_are_exact_to_rounding():
    rng = np.random.default_rng(0)
    real = np.append(NEGLIGIBLE * rng.random(10_000) ** 4, [0.0, NEGLIGIBLE])
    for exponents in (real, real + 1j * rng.normal(scale=1000, size=len(real))):
        values = exponents.copy()
        decay_in_place(values)
        assert_allclose(values, np.exp(exponents), rtol=3e-15)


def test_what_is_negligible_stops_short_of_underflow_and_nan_stays():
    values = np.array([-1e300, -np.inf, np.nan])
    decay_in_place(values)
    assert_allclose(values, [np.exp(NEGLIGIBLE), np.exp(NEGLIGIBLE), np.nan], rtol=1e-15)
