"""The count matrices of all the distinct spans of a table, sharing what work they can."""

import math
from itertools import pairwise

import numpy as np

from skpoint._chain.counts.design import CountSteps, Span
from skpoint._chain.counts.matrices import Builder, CountMatrices, Expected
from skpoint._chain.counts.process import Arrivals
from skpoint._common.types import Floats, Ints

_SPANS_PER_CALL = 50_000  # keeps Ctrl-C responsive


class SpanMatrices:
    """Span s has its matrices for 0 to ``mosts[s]`` newcomers in `log`, from ``origins[s]`` on."""

    def __init__(self, steps: CountSteps, arrivals: Arrivals, factors: Floats, mosts: Ints) -> None:
        self._arrivals, self._factors = arrivals, factors.tolist()
        with np.errstate(divide="ignore"):
            self.log_factors = np.log(factors).tolist()
        self._builder = builder = Builder(arrivals, len(factors))
        durations, levels = steps.durations, steps.levels
        n_single = len(mosts) - len(steps.composites)
        is_short = builder.is_short(durations, factors[levels], mosts)[:n_single]
        short, long = np.flatnonzero(is_short), np.flatnonzero(~is_short)

        batches = np.diff(levels[short], prepend=-1) > 0
        batches[::_SPANS_PER_CALL] = True
        starts, self._parts = np.append(0, np.cumsum(mosts[short] + 1)), []
        for low, high in pairwise([*np.flatnonzero(batches).tolist(), len(short)]):
            level, own = int(levels[short[low]]), starts[low : high + 1] - starts[low]
            log_factor = self.log_factors[level]
            self._parts.append(builder.short(durations[short[low:high]], log_factor, own, level))
        others = self._long(durations[long].tolist(), levels[long].tolist(), mosts[long].tolist())
        others += self._composite(steps.composites, mosts[n_single:].tolist())
        self._parts += others
        self.log = np.concatenate([part.log for part in self._parts], axis=2)
        self.origins = np.empty(len(mosts), dtype=np.int64)
        self.origins[short] = starts[:-1]
        ends = np.cumsum([starts[-1], *(part.log.shape[2] for part in others)])
        self.origins[np.append(long, np.arange(n_single, len(mosts)))] = ends[:-1]

    def expected(self, weights: Floats) -> Expected:
        """Return the posterior means, given how often each entry of `log` was used."""
        start = 0
        for part in self._parts:
            part.add_weights(np.ascontiguousarray(weights[:, :, start : start + part.log.shape[2]]))
            start += part.log.shape[2]
        return self._builder.expected()

    def _long(
        self, durations: list[float], levels: list[int], mosts: list[int]
    ) -> list[CountMatrices]:
        """Build each span from the next shorter one of its level, by adding to its start."""
        arrivals, builder = self._arrivals, self._builder
        # Longest first, each span tells the one that it extends how far to count.
        extension_rates: dict[int, float] = {}
        for i in range(len(durations) - 1, 0, -1):
            if levels[i - 1] == levels[i]:
                top_rate = arrivals.top_rate * self._factors[levels[i]]
                extension_rates[i] = rate = max(top_rate, mosts[i] / arrivals.stay(durations[i]))
                needed = min(mosts[i], arrivals.most_in_part(durations[i - 1], rate))
                mosts[i - 1] = max(mosts[i - 1], needed)

        built: list[CountMatrices] = []
        for i, (duration, level) in enumerate(zip(durations, levels, strict=True)):
            log_factor = self.log_factors[level]
            if i not in extension_rates:
                built.append(builder.stretch(duration, log_factor, mosts[i], level))
                continue
            extra, decay = duration - durations[i - 1], arrivals.departure_rate * durations[i - 1]
            most = arrivals.most_in_part(extra, extension_rates[i] * math.exp(-decay))
            start = builder.stretch(extra, log_factor - decay, min(most, mosts[i]), level)
            built.append(builder.join(start, built[-1], mosts[i]))
        return built

    def _composite(self, spans: list[Span], mosts: list[int]) -> list[CountMatrices]:
        needed: dict[tuple[float, int], int] = {}
        for span, most in zip(spans, mosts, strict=True):
            needed.update({piece: max(most, needed.get(piece, 0)) for piece in span})
        pieces = {
            (duration, level): self._builder.stretch(duration, self.log_factors[level], most, level)
            for (duration, level), most in needed.items()
        }
        built = []
        for span, most in zip(spans, mosts, strict=True):
            product = pieces[span[-1]]
            for piece in span[-2::-1]:
                product = self._builder.join(pieces[piece], product, most)
            built.append(product)
        return built
