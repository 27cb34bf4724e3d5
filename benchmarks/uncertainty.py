"""Whether intervals cover, BIC chooses well and the test holds its level, on simulated tables.

python -m benchmarks.uncertainty [coverage] [bootstrap] [bic] [level] [--quick] [--jobs N]
"""

import argparse
from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import binomtest

from benchmarks.cases import true_model
from skpoint import (
    MarkedMMPPEstimator,
    MMPPEstimator,
    bootstrap,
    likelihood_ratio_test,
    select_n_states,
)
from skpoint._tools.workers import Pool

N_EVENTS = 2_000


def marked_model():
    plain, marks = true_model(3), {"mark": {"mean": [-5.0, 0.0, 5.0], "std": [2.0, 1.0, 2.0]}}
    return MarkedMMPPEstimator.from_params(
        rates=plain.rates_, generator=plain.generator_, mark_params=marks
    )


def separated_model(n_states):
    """Each rate is 5 times the last, and a stay holds 30 events on average."""
    rates = 5.0 ** np.arange(n_states)
    jumps = (1 - np.eye(n_states)) * rates[:, None] / (30 * (n_states - 1))
    return MMPPEstimator.from_params(rates=rates, generator=jumps - np.diag(jumps.sum(axis=1)))


def covers(truth, seed, n_resamples=0):
    """Tell which intervals hold the true value. One that is NaN does not."""
    X, _ = truth.sample(N_EVENTS, random_state=seed)
    model = type(truth)(truth.n_states, random_state=seed).fit(X)
    table = model.summary(X)
    if n_resamples:
        table = bootstrap(model, X, n_resamples=n_resamples, random_state=seed + 10**6).summary
    return truth._estimates().between(table["lower"], table["upper"])


def choose(n_states, seed):
    X, _ = separated_model(n_states).sample(N_EVENTS, random_state=seed)
    found = select_n_states(MMPPEstimator(random_state=seed), X, range(1, n_states + 2))
    return found.best_params_["n_states"], np.diff(found.results_["log_likelihood"]).min()


def rejects(seed):
    """With 19 resamples, the test at 5% is already exact if the statistics are exchangeable."""
    X = np.random.default_rng(seed).exponential(size=300).cumsum()
    one, two = MMPPEstimator(1), MMPPEstimator(2)
    return (
        likelihood_ratio_test(one, two, X, n_resamples=19, random_state=seed + 10**6).pvalue <= 0.05
    )


def coverage_study(run):
    for name, truth in {
        "two states": true_model(2),
        "three states, marked": marked_model(),
    }.items():
        covered = pd.DataFrame(run(partial(covers, truth), 500))
        print(f"Coverage of summary's 95% intervals, {name}, {len(covered)} tables (target 92-98%)")
        print((100 * covered.mean()).round(1).to_string())


def bootstrap_study(run):
    covered = pd.DataFrame(run(partial(covers, true_model(2), n_resamples=79), 200))
    print(
        f"Coverage of bootstrap's 95% intervals from 79 refits, two states, {len(covered)} tables"
    )
    print((100 * covered.mean()).round(1).to_string())


def bic_study(run):
    for n_states in (2, 3, 4):
        chosen, steps = np.transpose(run(partial(choose, n_states), 100))
        print(
            f"BIC finds {n_states} states in {np.sum(chosen == n_states)} of {len(chosen)} tables "
            f"(target 90%); the least gain from a further state is {steps.min():.2g}"
        )


def level_study(run):
    rejected = run(rejects, 300)
    low, high = binomtest(sum(rejected), len(rejected)).proportion_ci()
    print(
        f"1 against 2 states at 5%: {sum(rejected)} of {len(rejected)} Poisson tables rejected, "
        f"{np.mean(rejected):.1%} (95% interval {low:.1%} to {high:.1%})"
    )


STUDIES = {
    "coverage": coverage_study,
    "bootstrap": bootstrap_study,
    "bic": bic_study,
    "level": level_study,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(STUDIES)}; by default all")
    parser.add_argument("--quick", action="store_true", help="a fiftieth of the tables")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    if unknown := set(options.studies) - STUDIES.keys():
        parser.error(f"there is no study {unknown.pop()!r}")

    def run(function, n_tables):
        seeds = range(n_tables // 50 if options.quick else n_tables)
        done = Pool(options.jobs, 0).map(function, seeds, "")
        if warned := [task.warnings[0][0] for task in done if task.warnings]:
            print(f"({len(warned)} of the next tables warned, and count. The first: {warned[0]})")
        return [task.result for task in done]

    for name in options.studies or STUDIES:
        STUDIES[name](run)


if __name__ == "__main__":
    main()
