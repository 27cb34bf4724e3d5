"""Tables 1 to 4 of de Gunst, Knapik, Mandjes and Sollie (2019), beside default fits.

Run ``python -m benchmarks.mmis_tables [--quick]``. As in the paper, every sample starts in the slow
state, and a row is the mean and standard deviation of 100 estimates. The first head count, which
the paper does not state, is 0. Its two halves of Table 4 differ only in the starting value of the
departure rate, which is not needed here, so the first is shown.

A figure is flagged where it is further from the truth than the paper's (a mean), or larger (a
standard deviation), by over three standard errors of the difference between two such studies.
"""

import argparse
import time
from functools import cache

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from skpoint import MMISEstimator

NAMES = ["q1", "q2", "rate 1", "rate 2", "departure rate"]
PAPER_SAMPLES = 100
# By table: (gaps, step, q1), and the published mean and standard deviation of each parameter.
PAPER = {
    1: {
        (1000, 0.1, 0.3): [0.321, 0.105, 0.955, 0.370, 3.883, 0.372, 17.952, 1.528],
        (2000, 0.05, 0.3): [0.321, 0.101, 0.954, 0.346, 3.902, 0.344, 17.911, 1.416],
        (4000, 0.025, 0.3): [0.317, 0.089, 0.958, 0.320, 3.945, 0.323, 17.960, 1.346],
    },
    2: {
        (500, 0.05, 0.3): [0.445, 0.441, 1.205, 0.897, 3.899, 0.847, 17.270, 3.780],
        (1000, 0.05, 0.3): [0.345, 0.152, 1.026, 0.556, 3.918, 0.483, 17.751, 2.004],
        (2000, 0.05, 0.3): [0.321, 0.101, 0.954, 0.346, 3.902, 0.344, 17.911, 1.416],
        (3000, 0.05, 0.3): [0.315, 0.083, 0.935, 0.281, 3.942, 0.266, 18.028, 1.224],
        (4000, 0.05, 0.3): [0.316, 0.076, 0.940, 0.228, 3.969, 0.236, 18.087, 1.044],
    },
    3: {
        (4000, 0.05, 0.1): [0.108, 0.037, 0.321, 0.105, 3.967, 0.194, 17.953, 0.718],
        (4000, 0.05, 0.3): [0.316, 0.076, 0.940, 0.228, 3.968, 0.236, 18.087, 1.044],
        (4000, 0.05, 0.5): [0.528, 0.131, 1.555, 0.343, 3.934, 0.299, 18.036, 1.189],
        (4000, 0.05, 1.5): [1.535, 0.396, 4.485, 1.150, 3.897, 0.472, 17.964, 1.738],
    },
    4: {
        (500, 0.05, 0.3): [0.446, 0.459, 1.200, 0.902, 3.927, 0.855, 17.380, 3.811, 0.620, 0.061],
        (1000, 0.05, 0.3): [0.346, 0.154, 1.020, 0.549, 3.940, 0.514, 17.850, 2.073, 0.615, 0.043],
        (2000, 0.05, 0.3): [0.321, 0.102, 0.949, 0.343, 3.922, 0.361, 18.016, 1.483, 0.614, 0.030],
    },
}


def estimate(n, step, q1, departure_rate, seed):
    truth = MMISEstimator.from_params(
        rates=[4, 18],
        generator=[[-q1, q1], [3 * q1, -3 * q1]],
        departure_rate=0.6,
        initial_distribution=[1, 0],
    )
    design = pd.DataFrame({"time": step * np.arange(n + 1), "count": 0})
    table, _ = truth.sample(like=design, random_state=seed)
    model = MMISEstimator(departure_rate=departure_rate, random_state=seed).fit(table)
    return [*-model.generator_.diagonal(), *model.rates_, model.departure_rate_]


@cache  # some rows stand in two tables
def study(n, step, q1, departure_rate, n_samples):
    fits = (delayed(estimate)(n, step, q1, departure_rate, seed) for seed in range(n_samples))
    return np.array(Parallel(n_jobs=-1)(fits))


def compare(estimates, truth, mean, std):
    """Return a cell, with a * after a figure that is clearly worse than the paper's."""
    ours, spread = estimates.mean(), estimates.std(ddof=1)
    mean_error = np.sqrt(spread**2 / len(estimates) + std**2 / PAPER_SAMPLES)
    kurtosis = ((estimates - ours) ** 4).mean() / estimates.var() ** 2
    # Relative, and capped at the kurtosis of an exponential, so that an outlier is no excuse.
    std_error = np.sqrt((min(kurtosis, 9) - 1) / 4 * (1 / len(estimates) + 1 / PAPER_SAMPLES))
    biased = abs(ours - truth) - abs(mean - truth) > 3 * mean_error
    wider = np.log(spread / std) > 3 * std_error
    return f"{ours:.3f}{'*' * int(biased)} ({spread:.3f}{'*' * int(wider)})"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    n_samples, start = 5 if parser.parse_args().quick else PAPER_SAMPLES, time.perf_counter()
    for number, rows in PAPER.items():
        lines = {}
        for (n, step, q1), figures in rows.items():
            estimates = study(n, step, q1, None if number == 4 else 0.6, n_samples)
            published, truth = np.reshape(figures, (-1, 2)), [q1, 3 * q1, 4, 18, 0.6]
            lines[n, step, q1, "skpoint"] = [
                compare(estimates[:, k], truth[k], *pair) for k, pair in enumerate(published)
            ]
            lines[n, step, q1, "paper"] = [f"{mean:.3f} ({std:.3f})" for mean, std in published]
        table = pd.DataFrame(lines, index=NAMES[: len(published)]).T
        table.index.names = ["n", "step", "true q1", ""]
        print(f"\nTable {number}\n{table.to_string()}", flush=True)
    print(f"\n{n_samples} samples a row, in {time.perf_counter() - start:.0f} s")


if __name__ == "__main__":
    main()
