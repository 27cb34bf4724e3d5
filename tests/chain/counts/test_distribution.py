import numpy as np
import pytest
from numpy.testing import assert_allclose

from skpoint._chain.counts.distribution import count_distribution, head_count_distribution
from skpoint._chain.counts.process import Arrivals
from tests.chain.counts.oracle import transitions, with_diagonal

START = np.array([0.3, 0.7])
GENERATOR, RATES = with_diagonal([[0, 0.3], [0.9, 0]]), np.array([4.0, 18.0])


def test_events_across_pieces():
    pieces, size = [(2.0, 1.0), (1.0, 0.0), (2.0, 0.5), (2.0, 1.0)], 220
    joint = np.zeros((size, 2))
    joint[0] = START
    for duration, factor in pieces:
        step = transitions(GENERATOR, factor * RATES, 0.0, duration, size)
        joint = np.einsum("ma,mkab->kb", joint, step)
    found = count_distribution(START, GENERATOR, RATES, pieces)
    assert_allclose(np.pad(found, (0, size - len(found))), joint.sum(axis=1), atol=1e-13)


def test_head_count():
    found = head_count_distribution(START, Arrivals(GENERATOR, RATES, 0.6), 20, 2.5)
    expected = transitions(GENERATOR, RATES, 0.6, 2.5, 140)[20].sum(axis=2) @ START
    assert_allclose(np.pad(found, (0, 140 - len(found))), expected, atol=1e-13)


def test_short_bursts_lose_no_probability():
    generator, rates = with_diagonal([[0, 2], [1e5, 0]]), np.array([1.0, 1e6])
    stationary = np.array([1e5, 2]) / (1e5 + 2)
    found = count_distribution(stationary, generator, rates, [(3.0, 1.0)])
    assert found.sum() == pytest.approx(1, abs=1e-9)
    assert found @ np.arange(len(found)) == pytest.approx(3 * stationary @ rates, rel=1e-8)


def test_no_time_brings_no_event():
    assert_allclose(count_distribution(START, GENERATOR, RATES, [(0.0, 1.0)]), [1.0])


def test_too_long_a_horizon_is_refused():
    with pytest.raises(ValueError, match="shorter horizon"):
        count_distribution(START, GENERATOR, RATES, [(1e9, 1.0)])
