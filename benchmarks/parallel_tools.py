"""What a second core gives the tools: python -m benchmarks.parallel_tools. The target is 1.6."""

import argparse
import time

import numpy as np

from benchmarks.cases import simulate
from benchmarks.timing import best_time
from skpoint import MMPPEstimator, bootstrap, likelihood_ratio_test, select_n_states


def tools(quick):
    """Return calls that take `n_jobs` and give some numbers."""
    small, large = simulate(3, 2_000), simulate(3, 4_000 if quick else 20_000)
    model, counts, n = (
        MMPPEstimator(random_state=0),
        range(1, 4 if quick else 6),
        20 if quick else 200,
    )
    fitted, one = MMPPEstimator(3, random_state=0).fit(small), MMPPEstimator(1)

    def select(X, counts, criterion):
        return lambda n_jobs: (
            select_n_states(model, X, counts, criterion=criterion, n_jobs=n_jobs).results_
        )

    return {
        f"BIC to {counts[-1]} states, 2,000 events": select(small, counts, "bic"),
        f"BIC to {counts[-1]} states, {len(large):,} events": select(large, counts, "bic"),
        "5 folds to 3 states, 2,000 events": select(small, range(1, 4), "cv"),
        f"bootstrap, {n} refits of 2,000 events": lambda n_jobs: (
            bootstrap(fitted, small, n_resamples=n, n_jobs=n_jobs).samples
        ),
        f"1 against 2 states, {n // 2 - 1} resamples": lambda n_jobs: (
            likelihood_ratio_test(
                one, model, small, n_resamples=n // 2 - 1, n_jobs=n_jobs
            ).null_distribution
        ),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="smaller problems, timed once")
    quick = parser.parse_args().quick
    calls, repeats = tools(quick), 1 if quick else 2
    first, starts = next(iter(calls.values())), []
    for _ in range(2):
        before = time.perf_counter()
        first(2)
        starts.append(time.perf_counter() - before)
    print(f"Starting the workers, once in a session, takes {starts[0] - starts[1]:.1f} s.")
    print(f"{'':42}{'1 core, s':>10}{'2 cores, s':>12}{'ratio':>7}{'same result':>13}")
    for name, call in calls.items():
        results, seconds = {}, {}
        for n_jobs in (1, 2):

            def run(n_jobs=n_jobs, call=call, results=results):
                results[n_jobs] = call(n_jobs)

            seconds[n_jobs] = best_time(run, repeats)
        same = "yes" if np.array_equal(results[1], results[2]) else "NO"
        one, two = seconds.values()
        print(f"{name:42}{one:10.2f}{two:12.2f}{one / two:7.2f}{same:>13}", flush=True)


if __name__ == "__main__":
    main()
