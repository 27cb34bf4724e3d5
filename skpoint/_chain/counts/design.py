"""The steps of a count model, with those that are alike grouped once for all passes."""

from typing import TypeAlias

import numpy as np
from scipy.special import gammaln

from skpoint._common.types import Floats, Ints

Span: TypeAlias = tuple[tuple[float, int], ...]
"""The pieces of one step in time order: each a duration, and the level of the rates' factor."""


class CountSteps:
    """Steps that each take a count from `before` to `after` over a span of time.

    Step i consists of pieces ``offsets[i]:offsets[i + 1]`` of `durations` and `levels`; without
    `offsets`, of piece i. A step of no duration is the identity, and so needs equal counts.

    Attributes
    ----------
    spans : list of Span
        The distinct spans. Those of one piece come first, by level and then duration.
    kinds : ndarray of shape (n_steps,)
        Each step's position in `before` and `after`, which list the distinct changes by span.
    bounds : ndarray of shape (n_spans + 1,)
        Span s has the kinds ``bounds[s]:bounds[s + 1]``.
    """

    def __init__(
        self,
        before: Ints,
        after: Ints,
        durations: Floats,
        levels: Ints,
        offsets: Ints | None = None,
    ) -> None:
        offsets = np.arange(len(after) + 1) if offsets is None else offsets
        self.spans, span_of_step = _distinct_spans(durations, levels, offsets)
        base = int(max(before.max(), after.max())) + 1
        codes, self.kinds = np.unique(
            (span_of_step * base + before) * base + after, return_inverse=True
        )
        self.span_of_kind = codes // base**2
        self.before, self.after = codes // base % base, codes % base
        self.bounds = np.searchsorted(self.span_of_kind, np.arange(len(self.spans) + 1))
        self.durations = np.array([sum(piece[0] for piece in span) for span in self.spans])
        self.net_departures = float((before - after).sum())
        self.log_factorials = gammaln(np.arange(base) + 1.0)


def _distinct_spans(durations: Floats, levels: Ints, offsets: Ints) -> tuple[list[Span], Ints]:
    span_of_step = np.empty(len(offsets) - 1, dtype=np.int64)
    single = np.diff(offsets) == 1
    pieces = offsets[:-1][single]
    lengths, length_numbers = np.unique(durations[pieces], return_inverse=True)
    codes, span_of_step[single] = np.unique(
        levels[pieces].astype(np.int64) * len(lengths) + length_numbers, return_inverse=True
    )
    numbers: dict[Span, int] = {
        ((float(lengths[code % len(lengths)]), code // len(lengths)),): number
        for number, code in enumerate(codes.tolist())
    }
    for step in np.flatnonzero(~single):
        own = slice(offsets[step], offsets[step + 1])
        span = tuple(zip(durations[own].tolist(), levels[own].tolist(), strict=True))
        span_of_step[step] = numbers.setdefault(span, len(numbers))
    return list(numbers), span_of_step
