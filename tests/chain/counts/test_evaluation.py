import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.special import logsumexp
from scipy.stats import binom, nbinom, poisson

from skpoint._chain import recursions
from skpoint._chain.counts.design import CountSteps
from skpoint._chain.counts.evaluation import CountStepMatrices
from skpoint._chain.counts.process import Arrivals
from tests.chain.counts.oracle import log_transition, transitions, with_diagonal


def evaluate(generator, rates, departure_rate, durations, before, after):
    steps = CountSteps(
        np.array(before), np.array(after), np.array(durations, float), np.zeros(len(after), int)
    )
    arrivals = Arrivals(with_diagonal(generator), np.array(rates, float), departure_rate)
    return CountStepMatrices(steps, arrivals, np.ones(1))


def one_pass(*arguments):
    matrices = evaluate(*arguments)
    n, d, _ = matrices.shape
    first, log_initial = np.arange(n) == 0, np.full(d, -np.log(d))
    filtered = recursions.forward(log_initial, matrices, first)
    future = recursions.backward(matrices, first)
    weights = recursions.step_weights(log_initial, filtered, future, first)
    return filtered.log_scales.sum(), *matrices.expected(*weights)


HARD = {
    "far above every rate": ([[0, 1], [2, 0]], [0.01, 0.5], 0.0, 0, 300),
    "far below every rate": ([[0, 1], [2, 0]], [400, 900], 0.0, 0, 3),
    "valley between two peaks": ([[0, 1e-40], [1e-30, 0]], [1, 400], 0.0, 0, 130),
    "absorbing state thousands below": ([[0, 0], [1, 0]], [1e-7, 100], 0.0, 0, 150),
    "silent absorbing state": ([[0, 0], [300, 0]], [0, 5], 1.0, 4, 120),
    "stiff": ([[0, 900, 1], [700, 0, 0], [0, 2, 0]], [3, 90, 0], 0.5, 20, 100),
    "bursts": ([[0, 1], [500, 0]], [0.5, 1000], 1.0, 10, 12),
    "everybody leaves": ([[0, 1], [2, 0]], [30, 100], 0.01, 150, 0),
    "long gap": ([[0, 1], [2, 0]], [30, 200], 6.0, 10, 90),
}


@pytest.mark.parametrize("case", HARD)
def test_every_entry_keeps_its_relative_accuracy(case):
    generator, rates, departure_rate, before, after = HARD[case]
    durations = [0.4, 0.41, 1.0]  # the later ones are built from the earlier
    found = evaluate(generator, rates, departure_rate, durations, [before] * 3, [after] * 3)[:]
    model = with_diagonal(generator), np.array(rates, float), departure_rate
    expected = log_transition(*model, 1.0, before, after, 260 if departure_rate else after + 1)
    assert_allclose(found[2], expected, rtol=0, atol=1e-9)
    alone = evaluate(generator, rates, departure_rate, [1.0], [before], [after])[:]
    assert_allclose(alone[0], expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("after", [0, 5_000, 10_000])
@pytest.mark.parametrize(("departure_rate", "before"), [(0.0, 0), (0.7, 10_000)])
def test_equal_rates_give_the_closed_form_at_large_counts(departure_rate, before, after):
    generator, rate = with_diagonal([[0, 0.5], [3, 0]]), 7000.0
    found = evaluate(generator, [rate, rate], departure_rate, [1.0], [before], [after])[:]
    stayed = np.arange(min(before, after) + 1)
    mean = rate * -np.expm1(-departure_rate) / departure_rate if departure_rate else rate
    terms = binom.logpmf(stayed, before, np.exp(-departure_rate))
    expected = logsumexp(terms + poisson.logpmf(after - stayed, mean)) + np.log(expm(generator))
    assert_allclose(found[0], expected, rtol=0, atol=1e-9)


def test_a_very_fast_chain_averages_the_rates():
    found = evaluate([[0, 1e7], [3e7, 0]], [2, 10], 0.0, [1.0], [0], [6])[:]
    assert_allclose(np.exp(found[0]), poisson.pmf(6, 4.0) * np.array([[0.75, 0.25]] * 2), rtol=1e-5)


@pytest.mark.parametrize("speed", [1e12, 1e15])
def test_instant_bursts_are_geometric_batches_without_a_growing_error(speed):
    counts = np.arange(40)
    found = evaluate([[0, 3], [speed, 0]], [0, 2 * speed], 0.0, [1.0] * 40, 0 * counts, counts)[:]
    batches = np.arange(1, 80)[:, None]
    expected = (poisson.pmf(batches, 3) * nbinom.pmf(counts, batches, 1 / 3)).sum(axis=0)
    expected[0] += np.exp(-3)
    assert_allclose(np.exp(found[:, 0, 0]), expected, rtol=1e-10)


def test_a_gap_of_many_stays_forgets_the_count_before():
    model = [[0, 1], [2, 0]], [3, 20], 1.0
    found = evaluate(*model, [1e5], [50], [9])[:]
    expected = transitions(with_diagonal(model[0]), *model[1:], 60.0, 90)[0, 9]
    assert_allclose(np.exp(found[0]), expected, rtol=1e-11)


@given(st.integers(1, 4), st.booleans(), st.integers(0, 10_000))
def test_expected_counts_give_the_exact_score(d, leaving, seed):
    rng = np.random.default_rng(seed)
    jumps = 10 ** rng.uniform(-2, 2.5, (d, d)) * (rng.random((d, d)) < 0.7) * (1 - np.eye(d))
    rates = 10 ** rng.uniform(-1, 2.5, d) * ((np.arange(d) == 0) | (rng.random(d) < 0.8))
    departure_rate = leaving * 10 ** rng.uniform(-2, 1)
    data = (
        10 ** rng.uniform(-2, 0.5, 4),
        rng.integers(150, size=4) * leaving,
        rng.integers(0, 150, 4),
    )
    along = rng.normal(size=(d, d)), rng.normal(size=d), rng.normal()

    def moved(step):
        values = zip((jumps, rates, departure_rate), along, strict=True)
        return one_pass(*(value * np.exp(step * change) for value, change in values), *data)[0]

    _, expected, departures = one_pass(jumps, rates, departure_rate, *data)
    score = (
        ((expected.jumps - jumps * expected.sojourns.T) * along[0]).sum()
        + (expected.newcomers - rates * expected.exposures)[0] @ along[1]
        + (departures.number - departure_rate * departures.exposure) * along[2]
    )
    assert score == pytest.approx((moved(1e-5) - moved(-1e-5)) / 2e-5, rel=1e-6, abs=1e-5)
    assert expected.sojourns.sum() == pytest.approx(data[0].sum(), rel=1e-9)


@pytest.mark.parametrize(("departure_rate", "before"), [(0.0, [0, 0, 0]), (0.6, [12, 30, 0])])
def test_chances_below_and_at_the_count(departure_rate, before):
    generator, rates, after = with_diagonal([[0, 1], [2, 0]]), [4.0, 18.0], [9, 25, 0]
    matrices = evaluate(generator, rates, departure_rate, [0.8] * 3, before, after)
    chances = transitions(generator, rates, departure_rate, 0.8, 90).sum(axis=3)
    below, at = matrices.chances_below_and_at()
    assert_allclose(at, chances[before, after], rtol=1e-9)
    expected = [chances[m, :k].sum(axis=0) for m, k in zip(before, after, strict=True)]
    assert_allclose(below, expected, atol=1e-12)


def test_absurd_rates_are_refused_before_memory_is_taken():
    with pytest.raises(ValueError, match="arrivals within one step"):
        evaluate([[0, 1], [1, 0]], [1e9, 1e10], 1.0, [1.0], [5], [5])
