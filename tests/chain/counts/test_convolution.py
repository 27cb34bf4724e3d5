import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skpoint._chain.counts import convolution
from skpoint._chain.counts.convolution import convolve


def term_by_term(left, right):
    product = np.full((len(left), right.shape[1], left.shape[2] + right.shape[2] + 9), -np.inf)
    for i in range(left.shape[2]):
        terms = np.logaddexp.reduce(left[:, :, i, None, None] + right, axis=1)
        part = product[:, :, i : i + right.shape[2]]
        part[...] = np.logaddexp(part, terms)
    return product


@example(36, 88, 50.0, 0.9, 0)  # the largest pair of blocks leaves holes, far above the others
@given(
    st.integers(1, 200),
    st.integers(1, 200),
    st.sampled_from([0.1, 5.0, 50.0, 2000.0]),
    st.sampled_from([0.0, 0.9]),
    st.integers(0, 1000),
)
def test_every_coefficient_keeps_its_relative_accuracy(n_left, n_right, roughness, zeros, seed):
    rng = np.random.default_rng(seed)
    left = rng.normal(0, roughness, (2, 3, n_left)).cumsum(axis=2)
    right = rng.normal(0, roughness, (3, 1, n_right)).cumsum(axis=2)
    right[rng.random(right.shape) < zeros] = -np.inf
    expected = term_by_term(left, right)
    start, stop = np.sort(rng.choice(expected.shape[2] + 1, 2, replace=False)).tolist()
    found = convolve(left, right, start, stop)
    assert_allclose(found, expected[:, :, start:stop], rtol=1e-13, atol=1e-12)


def test_a_long_product_is_made_in_several_calls(monkeypatch):
    monkeypatch.setattr(convolution, "_TERMS_PER_CALL", 1.0)
    left, right = np.random.default_rng(0).normal(size=(2, 2, 2, 150))
    assert_allclose(convolve(left, right, 5, 290), term_by_term(left, right)[:, :, 5:290])
