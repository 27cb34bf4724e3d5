"""Poisson simulation beside Elephant and plain NumPy, and the cost of fitting as tables grow.

python -m benchmarks.poisson [--quick]
"""

import argparse
import tracemalloc

import numpy as np
import pandas as pd

from benchmarks.timing import best_time
from skpoint import InhomogeneousPoissonEstimator, simulate
from skpoint.intensities import Sinusoid


def numpy_inversion(edges, rates, rng):
    heights = np.concatenate([[0], np.cumsum(rates * np.diff(edges))])
    return np.interp(np.sort(rng.uniform(0, heights[-1], rng.poisson(heights[-1]))), heights, edges)


def elephant_sampler(rates):
    """Return Elephant's sampler for pieces of 1 s, set-up included as in ours; None if absent."""
    try:
        import neo
        import quantities
        from elephant.spike_train_generation import NonStationaryPoissonProcess
    except ImportError:
        return None
    signal = neo.AnalogSignal(rates, units="Hz", sampling_period=quantities.s)
    return lambda: NonStationaryPoissonProcess(signal).generate_spiketrain()


def compare_pieces(repeats):
    edges, rng = np.arange(1001.0), np.random.default_rng(0)
    rates = 100 + 80 * np.sin(edges[:-1] * np.pi / 50)
    samplers = {
        "skpoint": lambda: simulate.poisson_process((edges, rates), (0, 1000), random_state=rng),
        "plain NumPy inversion": lambda: numpy_inversion(edges, rates, rng),
        "Elephant": elephant_sampler(rates),
    }
    print("100,000 events from a rate of 1,000 pieces")
    times = {name: best_time(draw, repeats) for name, draw in samplers.items() if draw}
    for name, seconds in times.items():
        ratio = seconds / times["skpoint"]
        print(
            f"  {name:22} {1e3 * seconds:6.2f} ms {ratio:5.1f}x {len(samplers[name]()):9,} events"
        )
    if "Elephant" not in times:
        print("  Elephant is not installed; the 'bench' extra brings it")


def compare_methods(repeats):
    methods = {
        "thinning": {"bound": 1},
        "inversion, compensator": {"compensator": lambda t: (t - np.sin(t)) / 2},
        "inversion, numerical": {},
        "grid of 0.01 s": {"method": "grid", "step": 0.01},
    }
    print(
        f"1,000 sequences of 60 s at rate (1 - cos t) / 2: {500 * (60 - np.sin(60)):,.0f} expected"
    )
    for name, options in methods.items():

        def draw(options=options):
            return simulate.poisson_process(
                lambda t: (1 - np.cos(t)) / 2, (0, 60), n_sequences=1000, random_state=0, **options
            )

        print(f"  {name:22} {1e3 * best_time(draw, repeats):6.2f} ms {len(draw()):16,} events")


def time_fit(label, intensity, X, window):
    def fit():
        return InhomogeneousPoissonEstimator(intensity).fit(X, window=window)

    seconds = best_time(fit, 1)
    tracemalloc.start()
    fit()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(f"  {label:22} {len(X):10,} events {seconds:6.2f} s {peak / len(X):6.0f} bytes an event")


def compare_sizes(size):
    def rate(t):
        return 1 + 0.8 * np.sin(t / 30)

    print("Fits")
    for n_events in (size, 10 * size):
        X = simulate.poisson_process(
            lambda t, n=n_events: n / 1000 * rate(t), (0, 1000), random_state=0
        )
        for intensity in ("spline", "kernel", Sinusoid()):
            time_fit(str(intensity), intensity, X, (0, 1000))
    starts = np.random.default_rng(0).uniform(0, 990, size // 10)
    windows = pd.DataFrame({"sequence": range(len(starts)), "start": starts, "end": starts + 10})
    X = simulate.poisson_process(rate, windows, bound=1.8, random_state=0)
    time_fit(f"spline, {len(starts):,} windows", "spline", X, windows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer repeats and smaller fits")
    quick = parser.parse_args().quick
    compare_pieces(3 if quick else 30)
    compare_methods(1 if quick else 5)
    compare_sizes(10_000 if quick else 1_000_000)
