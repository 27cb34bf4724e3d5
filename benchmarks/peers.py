"""skpoint beside the other programs that fit an MMPP, on the same tables, on one core.

Run `make bench`, or `python -m benchmarks.peers [--quick] [--plot FILE]`.
"""

import argparse
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from hmmlearn.hmm import PoissonHMM
from scipy.linalg import expm
from threadpoolctl import threadpool_limits

from benchmarks.cases import CASES, one_pass, true_model
from benchmarks.timing import best_time
from skpoint import MMPPEstimator

PEERS = ("HiddenMarkov", "mapfit")
TARGETS = {"E-step": 50, "Fit from the same start": 40, "Default fit, no start": 10}


def peers_in_r():
    def is_there(package):
        command = ["Rscript", "-e", f"library({package})"]
        return (
            shutil.which("Rscript") and not subprocess.run(command, capture_output=True).returncode
        )

    found = [package for package in PEERS if is_there(package)]
    for package in sorted(set(PEERS) - set(found)):
        print(f"Rscript has no {package}, so it is left out.")
    return found


def run_in_r(package, times, start):
    """Return the seconds for an E-step and for the fit, the iterations, and the log-likelihood."""
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, "times.csv"), Path(folder, "start.csv")]
        np.savetxt(files[0], times)
        rows = [start.rates_, start.initial_distribution_, start.generator_]
        np.savetxt(files[1], np.vstack(rows), delimiter=",")
        command = ["Rscript", Path(__file__).with_suffix(".R"), package, *files]
        done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        print(f"  {package} failed: {done.stderr.strip().splitlines()[-2:]}")
        return None
    return [float(word) for word in done.stdout.split()]


def time_fit(table, **options):
    model = MMPPEstimator(random_state=0, **options)
    return best_time(lambda: model.fit(table), 3), model


def compare_times(d, table, packages):
    """Print the times, and return skpoint's lead over each peer."""
    truth, n = true_model(d), len(table)
    start = MMPPEstimator.from_params(rates=1.3 * truth.rates_, generator=truth.generator_)
    given = {"rates_init": start.rates_, "generator_init": start.generator_}
    step = best_time(one_pass(start, table), 200)
    # The peers estimate the start distribution, so the like-for-like fits do too.
    same, started = time_fit(table, n_states=d, initial="estimate", **given)
    free, default = time_fit(table, n_states=d)
    default_level = MMPPEstimator(
        d, initial="estimate", rates_init=default.rates_, generator_init=default.generator_
    ).fit(table)
    batch = (start.generator_ - np.diag(start.rates_)) * np.diff(table["time"])[:, None, None]
    batched = best_time(lambda: expm(batch), 1)

    print(f"\n{d} states, {n:,} events")
    print(f"  {'':24}{'E-step, ns':>12}{'fit, s':>10}{'iterations':>12}{'log-likelihood':>17}")

    def show(name, step, seconds, n_iter, level):
        print(f"  {name:24}{step / n * 1e9:12,.1f}{seconds:10.3f}{n_iter:12.0f}{level:17,.3f}")

    show("skpoint, same start", step, same, started.n_iter_, started.log_likelihood_)
    show("skpoint, default", step, free, default.n_iter_, default_level.log_likelihood_)
    leads = {}
    for package in packages:
        if result := run_in_r(package, table["time"], start):
            show(package, *result)
            leads[package] = [result[0] / step, result[1] / same, result[1] / free]
    print(f"  batched expm: {batched / n * 1e9:,.0f} ns an event, {batched / step:,.0f} passes")
    leads = pd.DataFrame(leads, index=list(TARGETS))
    for task, lead in leads.min(axis=1).dropna().items():
        print(f"  {task}: {lead:,.0f} times the fastest peer (target {TARGETS[task]})")
    return leads, {"same start": started, "default": default}


def compare_with_bins(d, table, states, models):
    """Fit hmmlearn to bins of several widths, from the same start, and print both errors."""
    rates, times = true_model(d).rates_, table["time"].to_numpy()

    def show(name, seconds, found_rates, found_states):
        error, right = np.abs(found_rates / rates - 1).max(), (found_states == states).mean()
        print(
            f"  {name:36}{seconds:>8}   worst rate off by {error:6.1%}   states right {right:.1%}"
        )

    for name, model in models.items():
        show(f"skpoint, {name}", "", model.rates_, model.predict(table))
    for events_per_bin in (0.25, 1, 4):
        width = events_per_bin * times[-1] / len(times)
        bins = (times / width).astype(int)
        counts = np.bincount(bins)[:, None]
        peer = PoissonHMM(d, n_iter=500, tol=1e-2, init_params="", implementation="scaling")
        peer.startprob_ = true_model(d).initial_distribution_
        peer.transmat_ = expm(true_model(d).generator_ * width)
        peer.lambdas_ = 1.3 * width * rates[:, None]
        began = time.perf_counter()
        peer.fit(counts)
        seconds = f"{time.perf_counter() - began:.2f} s"
        order = np.argsort(peer.lambdas_[:, 0])
        found = peer.predict_proba(counts)[:, order].argmax(axis=1)[bins]
        show(
            f"hmmlearn, {events_per_bin} events a bin",
            seconds,
            peer.lambdas_[order, 0] / width,
            found,
        )


def plot(leads, file):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(1, 3, figsize=(9, 2.9), sharey=True, layout="constrained")
    for ax, task in zip(axes, TARGETS, strict=True):
        bars = pd.DataFrame({f"{d} states": lead.loc[task] for d, lead in leads.items()}).T
        bars.plot.bar(ax=ax, rot=0, width=0.8, color=["#0072B2", "#E69F00"], legend=False)
        for group in ax.containers:
            ax.bar_label(group, fmt="{:,.0f}", fontsize=8)
        ax.set(title=task, yscale="log", ylim=(1, 3000), ylabel="times faster than the peer")
        ax.spines[["top", "right"]].set_visible(False)
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
    )
    figure.savefig(file, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="use a tenth of the events")
    parser.add_argument("--plot", help="save the ratios as a picture")
    arguments, packages, leads = parser.parse_args(), peers_in_r(), {}
    for d, (_, _, n) in CASES.items():
        table, states = true_model(d).sample(n // 10 if arguments.quick else n, random_state=0)
        leads[d], models = compare_times(d, table, packages)
        compare_with_bins(d, table, states, models)
    if arguments.plot and packages:
        plot(leads, arguments.plot)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
