import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats
from scipy.linalg import expm

from skpoint._chain.paths.prior import gillespie, sojourn_ends, states_at, uniformized

GENERATOR = np.array([[-1.0, 0.7, 0.3], [2.0, -2.5, 0.5], [0.0, 0.2, -0.2]])
SAMPLERS = pytest.mark.parametrize("sampler", [gillespie, uniformized])


@SAMPLERS
@pytest.mark.parametrize("form", [np.asarray, sparse.csc_matrix])
def test_states_follow_the_matrix_exponential(sampler, form):
    n_paths = 400_000  # more than one compiled call
    paths = sampler(form(GENERATOR), np.ones(n_paths, int), 5.0, 7.0, np.random.default_rng(0))
    for elapsed in (0.3, 2.0):
        seen = np.bincount(states_at(paths, np.arange(n_paths), 5 + elapsed))
        assert stats.chisquare(seen, n_paths * expm(GENERATOR * elapsed)[1]).pvalue > 1e-3


@SAMPLERS
def test_sojourns_are_exponential(sampler):
    paths = sampler(GENERATOR, 0, 0.0, 50_000.0, np.random.default_rng(1))
    lengths = sojourn_ends(paths, 50_000.0) - paths.starts
    assert stats.kstest(lengths * -np.diag(GENERATOR)[paths.states], "expon").pvalue > 1e-3


@SAMPLERS
@given(seed=st.integers(0, 1000), n_states=st.integers(1, 5), n_paths=st.integers(0, 6))
def test_paths_take_allowed_jumps_within_their_span(sampler, seed, n_states, n_paths):
    rng = np.random.default_rng(seed)
    rates = rng.exponential(size=(n_states, n_states)) * (rng.random((n_states, n_states)) < 0.6)
    np.fill_diagonal(rates, 0)
    first, starts = rng.integers(n_states, size=n_paths), rng.normal(size=n_paths)
    ends = starts + rng.choice([0.0, 3.0], n_paths)
    paths = sampler(rates - np.diag(rates.sum(axis=1)), first, starts, ends, rng)
    assert len(paths.offsets) == n_paths + 1
    for path in range(n_paths):
        own = slice(*paths.offsets[path : path + 2])
        times, states = paths.starts[own], paths.states[own]
        assert (times[0], states[0]) == (starts[path], first[path])
        assert np.all(np.diff(times) > 0)
        assert times[-1] <= ends[path]
        assert np.all(rates[states[:-1], states[1:]] > 0)


def test_too_many_jumps_are_refused_but_a_rare_fast_state_is_not():
    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match="jumps, and the limit"):
        gillespie(GENERATOR, 0, 0.0, 1e12, rng)
    paths = gillespie(np.array([[-1e-3, 1e-3], [1e6, -1e6]]), 0, 0.0, 1e6, rng)
    assert 1600 < len(paths.states) < 2400
