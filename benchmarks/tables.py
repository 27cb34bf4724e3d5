"""The cost of reading a table, against one serial pass and against pandas' own date parser.

Run with ``python -m benchmarks.tables``, or with ``--quick`` for a tenth of the size.
"""

import argparse
import tracemalloc

import numpy as np
import pandas as pd

from benchmarks.timing import best_time
from skpoint._tables.events import read_events


def compare(name, X, yardstick_name, yardstick, repeats=3):
    seconds = best_time(lambda: read_events(X), repeats)
    ratio = seconds / best_time(yardstick, repeats)
    print(f"{name:40}{1e3 * seconds:10.3f} ms{ratio:7.1f} x {yardstick_name}")


def peak_bytes(X):
    tracemalloc.start()
    read_events(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    n = 10**5 if parser.parse_args().quick else 10**6
    long = np.random.default_rng(0).exponential(size=10 * n).cumsum()
    times, few = long[:n], long[:1000]

    for name, X in {"an array": few, "a frame": pd.DataFrame({"time": few, "size": 1.0})}.items():
        compare(f"1,000 times in {name}", X, "a Series' diff", pd.Series(few).diff, repeats=500)
    compare(f"{len(long):,} sorted floats", long, "np.cumsum", long.cumsum)
    print(f"{'  at the peak':40}{peak_bytes(long) / len(long):10.1f} bytes an event")

    numbers = pd.Series(np.arange(n) // 10)
    for name, labels in {"numbered": numbers, "named": "p" + numbers.astype(str)}.items():
        X = pd.DataFrame({"time": times, "sequence": labels})
        compare(
            f"{n // 10:,} {name} sequences of 10", X, "one sequence", lambda: read_events(times)
        )

    moments = pd.Series((1e5 * times).astype("M8[ms]"))
    for name, layout in {"ISO": "%Y-%m-%dT%H:%M:%S.%fZ", "US": "%m/%d/%Y %I:%M:%S %p"}.items():
        text = moments.dt.strftime(layout)

        def parse(text=text, layout="ISO8601" if name == "ISO" else layout):
            return pd.to_datetime(text, format=layout)

        compare(f"{n:,} {name} dates as text", text, "pd.to_datetime(format=)", parse, repeats=1)


if __name__ == "__main__":
    main()
