"""Speed and memory of the count models: ``python -m benchmarks.counts [--quick] [part ...]``.

Times are processor seconds on one core, after the kernels are compiled.
"""

import argparse
import time
import tracemalloc
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.linalg import expm
from threadpoolctl import threadpool_limits

from benchmarks.timing import best_time
from skpoint import BinnedMMPPEstimator, MMISEstimator

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
GENERATOR = np.array([[-0.3, 0.3], [0.9, -0.9]])


def queue(scale=1.0):
    """The model of de Gunst et al. (2019), with `scale` times the arrivals."""
    rates = np.array([4.0, 18.0]) * scale
    return MMISEstimator.from_params(rates=rates, generator=GENERATOR, departure_rate=0.6)


def bins(scale=1.0):
    return BinnedMMPPEstimator.from_params(rates=np.array([4.0, 18.0]) * scale, generator=GENERATOR)


def report(name, model, table, memory=True):
    """Print and return the time of a default fit, and the memory that a few of its passes take."""
    start = time.process_time()
    model.set_params(random_state=0).fit(table)
    seconds, peak = time.process_time() - start, np.nan
    line = f"{name:42}{seconds:8.2f} s  log-likelihood {model.log_likelihood_:.3f}"
    if memory:  # apart, since tracing slows a fit down
        tracemalloc.start()
        model.set_params(warm_start=True).fit(table)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        line += f"  {peak:.0f} MB"
    print(line + ("" if model.converged_ else "  NOT CONVERGED"), flush=True)
    return np.array([seconds, peak])


def truncated_log_likelihood(model, counts, step, size):
    """The paper's construction: the exponential of the generator of count and state together."""
    present, d = np.arange(size), model.n_states
    coming = np.eye(size, k=1) - np.diag(present < size - 1)
    going = np.diag(present[1:], -1) - np.diag(present)
    joint = (
        np.kron(np.eye(size), model.generator_)
        + np.kron(coming, np.diag(model.rates_))
        + np.kron(model.departure_rate_ * going, np.eye(d))
    )
    moves = expm(joint * step).reshape(size, d, size, d)
    current, total = model.initial_distribution_, 0.0
    for before, after in pairwise(counts):
        current = current @ moves[before, :, after]
        total += np.log(current.sum())
        current = current / current.sum()
    return total


def against_truncation(quick):
    model = queue(10 if quick else 35)
    table, _ = model.sample(2001, step=0.05, random_state=0)
    counts, size = table["count"].to_numpy(), table["count"].max() + 150
    start = time.perf_counter()
    theirs = truncated_log_likelihood(model, counts, 0.05, size)
    slow, fast = time.perf_counter() - start, best_time(lambda: model.log_likelihood(table))
    print(
        f"Counts to {counts.max()}: {slow / fast:.0f} times faster than truncation at {size} "
        f"({fast * 1e3:.1f} ms); the two differ by {model.log_likelihood(table) - theirs:.1e}"
    )


def small_fits(quick):
    uneven = np.random.default_rng(0).exponential(0.05, 2001).cumsum()
    even, _ = queue().sample(2001, step=0.05, random_state=0)
    report("2,000 even gaps", MMISEstimator(), even)
    report("2,000 uneven gaps", MMISEstimator(), queue().sample(times=uneven, random_state=0)[0])


def large_counts(quick):
    scale, n = (0.1, 200) if quick else (1.0, 2000)
    table, _ = queue(400 * scale).sample(n, step=0.25, random_state=0)
    report(f"{n:,} head counts to {table['count'].max():,}", MMISEstimator(), table)
    table, _ = bins(560 * scale).sample(n, step=1.0, random_state=0)
    report(f"{n:,} bins with up to {table['count'].max():,}", BinnedMMPPEstimator(), table)


def long_tables(quick):
    for truth in queue(), bins():
        costs = []
        for n in (1_000, 10_000) if quick else (100_000, 1_000_000):
            table, _ = truth.sample(n, step=0.25, random_state=0)
            costs.append(report(f"{type(truth).__name__}, {n:,} rows", type(truth)(), table))
        print(
            "Ten times the rows: {:.1f} times the time, {:.1f} the memory".format(
                *costs[1] / costs[0]
            )
        )


def real_tables(quick):
    if not DATA.exists():
        print("The real tables are not beside this checkout.")
        return
    packets = pd.read_csv(DATA / "bellcore_bins.csv")
    report("Bellcore bins, 5 states", BinnedMMPPEstimator(5, initial="estimate"), packets, False)
    beds = pd.read_csv(DATA / "icu_italy.csv")
    report("Intensive care", MMISEstimator(count_col="terapia_intensiva", time_unit="D"), beds)
    trips = pd.read_csv(DATA / "bike_trips.csv").apply(pd.to_datetime)
    grid = pd.date_range("2016-07-01", "2016-10-01", freq="15min")
    taken, returned = (np.searchsorted(np.sort(trips[name]), grid, "right") for name in trips)
    report("Bikes out", MMISEstimator(time_unit="h"), pd.Series(taken - returned, grid))
    if quick:
        return
    cars = pd.read_csv(DATA / "parking_birmingham.csv")
    cars = cars[cars["SystemCodeNumber"] == "Others-CCCPS133"]
    report("Car park", MMISEstimator(count_col="Occupancy", time_unit="h"), cars)
    door = pd.read_csv(DATA / "building_counts.csv").query("flow == 9")
    ends = pd.to_datetime(door["date"] + " " + door["time"], format="%m/%d/%y %H:%M:%S")
    door = door.assign(time=ends - pd.Timedelta("30min"))
    report("Door, hour of week", BinnedMMPPEstimator(baseline="hour_of_week", time_unit="h"), door)


PARTS = {
    f.__name__: f for f in (against_truncation, small_fits, large_counts, long_tables, real_tables)
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(PARTS)}; by default all")
    parser.add_argument("--quick", action="store_true")
    arguments = parser.parse_args()
    with threadpool_limits(1):
        MMISEstimator(random_state=0).fit(queue(20).sample(100, step=1.0, random_state=0)[0])
        for name in arguments.parts or PARTS:
            PARTS[name](arguments.quick)


if __name__ == "__main__":
    main()
