"""The time to draw and render each plot of a million events: python -m benchmarks.plots."""

import argparse
import io
import time

import matplotlib.pyplot as plt
import pandas as pd

from benchmarks.cases import true_model
from benchmarks.timing import best_time
from skpoint import InhomogeneousPoissonEstimator, plotting


def render(draw):
    figure = draw().figure
    figure.savefig(io.BytesIO(), format="png", dpi=150)
    plt.close(figure)


def plots(n_events):
    model = true_model(2)
    X, _, path = model.sample(n_events, random_state=0, return_path=True)
    X["time"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(X["time"], unit="s")
    many, _ = model.sample(10, n_sequences=n_events // 10, random_state=0)
    poisson = InhomogeneousPoissonEstimator(intensity="loglinear").fit(X)
    return {
        "plain Matplotlib: a tick per event": lambda: plt.subplots()[1].plot(
            X["time"], X.index * 0, "|"
        )[0],
        "plot_states": lambda: plotting.plot_states(model, X),
        "plot_intensity, MMPP": lambda: plotting.plot_intensity(model, X),
        "plot_intensity, Poisson": lambda: plotting.plot_intensity(poisson, X),
        "plot_events": lambda: plotting.plot_events(X),
        "plot_events, by state": lambda: plotting.plot_events(X, model),
        "plot_events, sequences of 10": lambda: plotting.plot_events(many),
        "plot_counting_process": lambda: plotting.plot_counting_process(X),
        "plot_counting_process, by state": lambda: plotting.plot_counting_process(X, model),
        "plot_counting_process, sequences of 10": lambda: plotting.plot_counting_process(many),
        "plot_paths": lambda: plotting.plot_paths(path),
        "plot_residuals, qq": lambda: plotting.plot_residuals(model, X),
        "plot_residuals, autocorrelation": lambda: plotting.plot_residuals(
            model, X, kind="autocorrelation"
        ),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tenth of the events, once")
    quick = parser.parse_args().quick
    plt.switch_backend("Agg")
    n_events, repeats = (100_000, 1) if quick else (1_000_000, 2)
    print(f"{n_events:,} events; the model's pass and a PNG at 150 dpi are included")
    print(f"{'':42}{'seconds':>8}{'CPU':>8}{'ratio':>8}")
    plain = None
    for name, draw in plots(n_events).items():
        before = time.process_time()
        seconds = best_time(lambda draw=draw: render(draw), repeats)
        cpu, plain = (time.process_time() - before) / (repeats + 1), plain or seconds
        print(f"{name:42}{seconds:8.2f}{cpu:8.2f}{seconds / plain:8.1f}", flush=True)


if __name__ == "__main__":
    main()
