"""The time of a Bayesian fit, and how it grows with the events: python -m benchmarks.bayes."""

import argparse
import sys

import numpy as np

from benchmarks.timing import best_time
from skpoint import BayesianMMPPEstimator, MMPPEstimator

GENERATOR = [[-0.5, 0.5], [2, -2]]
MOST_GROWTH = 4.0  # of the time, for 100 times the events on the same path


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    repeats, seconds = 1 if parser.parse_args().quick else 3, []
    for scale, n_jobs in ((1, 1), (1, 2), (100, 1)):
        truth = MMPPEstimator.from_params(rates=scale * np.array([2, 15]), generator=GENERATOR)
        X, _ = truth.sample(duration=290, random_state=0)
        model = BayesianMMPPEstimator(n_jobs=n_jobs, random_state=0)
        seconds.append(best_time(lambda: model.fit(X), repeats))  # noqa: B023
        print(
            f"{len(X):7,} events, n_jobs={n_jobs}: 4 chains of 1,000 draws in {seconds[-1]:.2f} s, "
            f"least effective sample size {model.summary()['ess'].min():.0f}"
        )
    print(f"100 times the events take {seconds[2] / seconds[0]:.1f} times as long.")
    sys.exit(int(seconds[2] / seconds[0] > MOST_GROWTH))


if __name__ == "__main__":
    main()
