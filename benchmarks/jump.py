"""Fits of a Markov jump process: ``python -m benchmarks.jump [--quick]``."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.marks import fit_cost
from benchmarks.timing import best_time
from skpoint import MarkovJumpEstimator

HEART_TABLE = Path(__file__).resolve().parents[2] / "shared/data/heart_transplant.csv"
MSM = {None: 3986.087, 4: 3968.798}  # -2 log L, by the state whose entry is exact
RATES = np.array([[0, 0.13, 0, 0.04], [0.23, 0, 0.34, 0.04], [0, 0.13, 0, 0.31], [0, 0, 0, 0]])
VISITS = [0, 1, 2.1, 2.9, 4.5, 6, 8]


def compare_with_msm():
    if not HEART_TABLE.exists():
        return print("msm's table is not beside this checkout.")
    X = pd.read_csv(HEART_TABLE)
    print("Heart transplants (msm takes about 3 s; the aim is under 0.25 s)")
    for exact_entry, published in MSM.items():
        model = MarkovJumpEstimator(
            time_col="years", sequence_col="PTNUM", transitions=RATES > 0, exact_entry=exact_entry
        )
        fit = best_time(lambda model=model: model.fit(X))
        both = best_time(lambda model=model: model.fit(X).summary(X))
        print(
            f"  exact_entry={exact_entry}: {fit:.3f} s, with standard errors {both:.3f} s; "
            f"-2 log L {-2 * model.log_likelihood_:.3f} against {published}"
        )


def simulate(n_subjects, seed):
    generator = RATES - np.diag(RATES.sum(axis=1))
    truth = MarkovJumpEstimator.from_params(generator=generator, exact_entry=[3])
    return truth.sample(times=VISITS, n_sequences=n_subjects, random_state=seed)[0]


def measure_fit(n_subjects):
    X, model = simulate(n_subjects, 0), MarkovJumpEstimator(transitions=RATES > 0, exact_entry=[3])
    seconds, peak = fit_cost(model, X)
    print(f"  {n_subjects:>7,} subjects, {len(X):>9,} looks: {seconds:.2f} s, {peak / 1e6:.0f} MB")


def measure_coverage(n_tables):
    model, covered = MarkovJumpEstimator(transitions=RATES > 0, exact_entry=[3]), []
    for seed in range(n_tables):
        X = simulate(2000, seed)
        summary = model.fit(X).summary(X)
        covered.append(
            (summary["lower"] < RATES[RATES > 0]) & (RATES[RATES > 0] < summary["upper"])
        )
    print(f"Coverage of the 95% intervals over {n_tables} tables of 2,000 subjects")
    print(pd.DataFrame(covered).mean().to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    quick = parser.parse_args().quick
    compare_with_msm()
    print("Simulated visits, with exact deaths")
    for n_subjects in (2_000, 20_000) if quick else (20_000, 200_000):
        measure_fit(n_subjects)
    measure_coverage(20 if quick else 500)
