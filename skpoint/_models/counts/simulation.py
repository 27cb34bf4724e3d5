"""Drawing counts exactly: given the chain's path, each step's newcomers are a Poisson number."""

import math
from typing import Any

import numpy as np
import pandas as pd

from skpoint._chain.paths.prior import Paths, gillespie, states_at
from skpoint._common.types import Floats, Ints, Params
from skpoint._models.counts.data import CountData
from skpoint._models.counts.likelihood import arrivals_of
from skpoint._models.counts.widths import is_calendar
from skpoint._models.design import check_count, check_duration
from skpoint._models.mmpp.data import cut_at_slots, step_levels
from skpoint._models.state.step_likelihood import chain_of
from skpoint._tables.clock import Clock
from skpoint._tables.sequences import sequence_numbers


def check_size_arguments(sizes: dict[str, Any], step: Any, n_sequences: int) -> None:
    """Raise unless the arguments of `sample` say in just one way which rows to draw."""
    given = [name for name, value in sizes.items() if value is not None]
    if len(given) != 1:
        raise ValueError(
            "Say how much to sample by one of n_samples, duration, times or like. "
            f"Given: {', '.join(given) or 'none'}."
        )
    if given[0] in ("times", "like") and step is not None:
        raise ValueError(f"{given[0]}= already says when the rows are. Leave out step.")
    if given == ["like"] and n_sequences != 1:
        raise ValueError("like= already says which sequences there are. Leave out n_sequences.")


def whole_steps(duration: float, step: float) -> int:
    """Count the steps that fit into a duration, which rounding must not cut short."""
    n_steps = math.floor(min(duration / step * (1 + 1e-12), 1e18))
    if not n_steps:
        raise ValueError(f"duration is {duration:g}, less than one step of {step:g}. Raise it.")
    return check_count(n_steps, "n_samples")


def bin_starts(clock: Clock, n_samples: Any, duration: Any, width: Any) -> Floats:
    """Return the starts of touching bins from time 0, whose `width` may be a calendar's period."""
    length = None if duration is None else check_duration(clock, duration, "duration")
    if not is_calendar(width):
        n_bins = n_samples if length is None else whole_steps(length, width)
        return np.arange(check_count(n_bins, "n_samples")) * width
    if clock.kind != "datetime":
        raise ValueError("Bins that follow the calendar need dates. Give times= or like=.")
    if length is None:
        edges = pd.date_range(
            clock.origin, periods=check_count(n_samples, "n_samples") + 1, freq=width
        )
    else:
        edges = pd.date_range(clock.origin, clock.to_values(length)[0], freq=width)
    return clock.to_times(edges[:-1], "times")


def widths_until_next(starts: Floats) -> Floats:
    """Let each bin last until the next starts, the last as long as the one before (or 1)."""
    distinct, numbers = np.unique(starts, return_inverse=True)
    gaps = np.diff(distinct)
    return np.append(gaps, gaps[-1] if len(gaps) else 1.0)[numbers]


def draw_newcomers(params: Params, data: CountData, rng: np.random.Generator) -> tuple[Paths, Ints]:
    """Draw a path for each sequence, and how many come within each step and stay to its end."""
    timeline, chain = data.timeline, chain_of(params)
    starts, ends = timeline.times[timeline.offsets[:-1]], timeline.times[timeline.offsets[1:] - 1]
    states = rng.choice(len(chain.initial), len(starts), p=chain.initial)
    paths = gillespie(chain.generator, states, starts, ends, rng)
    cut, stops = timeline, np.arange(len(timeline.times))
    if data.slots is not None:
        cut, stops = cut_at_slots(timeline, data.slots)
    cut, old, _ = cut.insert(sequence_numbers(paths.offsets), paths.starts)
    pieces = np.flatnonzero(cut.observed)
    owners, stays = np.searchsorted(old[stops], pieces), cut.gaps[pieces]
    if departure_rate := arrivals_of(params).departure_rate:
        staying = np.exp(-departure_rate * (timeline.times[owners] - cut.times[pieces]))
        stays = -np.expm1(-departure_rate * stays) / departure_rate * staying
    rates = chain.rates[states_at(paths, cut.sequence_of(pieces), cut.times[pieces - 1])]
    means = rates * chain.factors[step_levels(cut, data.slots)[pieces]] * stays
    return paths, rng.poisson(np.bincount(owners, means, len(stops)))


def add_survivors(newcomers: Ints, staying: Floats, rng: np.random.Generator) -> Ints:
    """Return the head counts, where those present stay through each step with these chances."""
    counts, present = newcomers.copy(), 0
    for step, (chance, new) in enumerate(zip(staying.tolist(), newcomers.tolist(), strict=True)):
        counts[step] = present = rng.binomial(present, chance) + new
    return counts
