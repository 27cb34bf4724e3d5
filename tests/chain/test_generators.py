import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import expm

from skpoint._chain import generators
from tests.oracle import stationary


@given(st.integers(0, 2**32), st.integers(2, 6))
def test_the_stationary_distribution_and_its_score(seed, d):
    rng = np.random.default_rng(seed)
    jumps, starts = rng.lognormal(size=(d, d)), rng.random(d)
    generator = generators.with_diagonal(jumps)
    assert_allclose(generators.stationary_distribution(generator), stationary(generator))
    step = 1e-5 * rng.normal(size=(d, d))
    ahead, behind = (
        starts @ np.log(stationary(generators.with_diagonal(jumps * np.exp(sign * step))))
        for sign in (1, -1)
    )
    score = generators.stationary_score(generator, starts)
    assert (score * step).sum() == pytest.approx((ahead - behind) / 2, abs=1e-11)


def test_a_rare_state_keeps_its_relative_accuracy():
    generator = generators.with_diagonal(np.array([[0, 1e-30], [1.0, 0]]))
    assert_allclose(generators.stationary_distribution(generator), [1, 1e-30], rtol=1e-14)


@given(st.integers(0, 2**32), st.integers(2, 6))
def test_a_reducible_chain_ends_where_its_exponential_says(seed, d):
    rng = np.random.default_rng(seed)
    generator = generators.with_diagonal(rng.uniform(0.5, 2, (d, d)) * (rng.random((d, d)) < 0.3))
    initial = rng.dirichlet(np.ones(d))
    found = generators.long_run_distribution(generator, initial)
    assert_allclose(found, initial @ expm(generator * 1e4), atol=1e-9)


def test_rounding_in_print_is_mended():
    mended = generators.check_generator([[-0.333, 0.334], [2.0, -2.0]])
    assert_allclose(mended, [[-0.334, 0.334], [2.0, -2.0]])


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[0.9, 0.1], [0.2, 0.8]], "Row 0 of generator sums to 1"),
        ([[1, -1], [1, -1]], r"generator\[0, 1\] is -1"),
        ([[-1, 1], [np.nan, -1]], r"generator\[1, 0\] is nan"),
        ([[-1, 1, 0], [1, -1, 0]], "square"),
    ],
)
def test_what_is_no_generator_is_refused(matrix, message):
    with pytest.raises(ValueError, match=message):
        generators.check_generator(matrix)
