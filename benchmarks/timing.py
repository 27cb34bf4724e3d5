"""Timing for the benchmarks."""

import time


def best_time(function, repeats=5):
    """Return the shortest of `repeats` wall-clock times in seconds, after one warm-up call."""
    function()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)
