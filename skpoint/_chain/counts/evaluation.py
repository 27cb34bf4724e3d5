"""The matrices of a count model's steps at one set of parameters, and their expected counts."""

import math
from typing import NamedTuple

import numpy as np

from skpoint._chain.compiled import kernel
from skpoint._chain.counts import survivors
from skpoint._chain.counts.design import CountSteps, Span
from skpoint._chain.counts.matrices import Builder, CountMatrices, Expected
from skpoint._chain.counts.process import Arrivals
from skpoint._common.types import Floats, Ints


class Departures(NamedTuple):
    """The expected departures, and the expected time that all those present spent there."""

    number: float
    exposure: float


class CountStepMatrices:
    """The logarithms of the step matrices, sliced like an array of shape (n_steps, d, d).

    `factors[level]` multiplies the rates. Steps of several pieces need a departure rate of 0.
    """

    def __init__(self, steps: CountSteps, arrivals: Arrivals, factors: Floats) -> None:
        self.steps, self.arrivals, self.factors = steps, arrivals, factors
        d = arrivals.n_states
        self.shape = (len(steps.kinds), d, d)
        with np.errstate(divide="ignore"):
            self.log_factors = np.log(factors).tolist()
        self._decays = arrivals.departure_rate * steps.durations
        self.most = steps.after
        """The most newcomers that matter, for each kind of step."""
        if arrivals.departure_rate > 0:
            top_rate = arrivals.top_rate * factors.max()
            top_means = np.array([top_rate * arrivals.stay(gap) for gap in steps.durations])
            of_kind = steps.span_of_kind
            self.most = survivors.most_newcomers(
                steps.before, steps.after, self._decays[of_kind], top_means[of_kind]
            )
        self._builder = Builder(arrivals, len(factors))
        self._matrices = self._build(np.maximum.reduceat(self.most, steps.bounds[:-1]).tolist())
        self._changes = np.empty((len(steps.after), d, d))
        for span in range(len(steps.spans)):
            survivors.log_changes(*self._arguments(span))

    def __getitem__(self, block: slice | Ints) -> Floats:
        return self._changes.take(self.steps.kinds[block], axis=0)

    def expected(self, log_left: Floats, log_right: Floats) -> tuple[Expected, Departures]:
        """Return the posterior means, given the recursions' `step_weights`."""
        steps, arrivals = self.steps, self.arrivals
        weights = _sum_by_kind(self._changes, steps.kinds, log_left, log_right)
        stretching = 0.0  # the score in the logarithm of all gaps at once
        for span, matrices in enumerate(self._matrices):
            own = weights[steps.bounds[span] : steps.bounds[span + 1]]
            split, slope = survivors.newcomer_weights(*self._arguments(span), own)
            matrices.add_weights(split)
            if self._decays[span] > 0:
                factor = self.factors[steps.spans[span][0][1]] * math.exp(-self._decays[span])
                stretching += slope + steps.durations[span] * survivors.slope_in_duration(
                    matrices.log, split, arrivals.generator, arrivals.rates * factor
                )
        expected = self._builder.expected()
        if arrivals.departure_rate == 0:
            return expected, Departures(0.0, 0.0)

        # Longer gaps and faster rates are the same thing, so the departure rate's score is what the
        # other rates leave of the gaps' score.
        rate_score = expected.newcomers.sum() - expected.exposures.sum(axis=0) @ arrivals.rates
        jump_score = expected.jumps.sum() + expected.sojourns.sum(0) @ arrivals.generator.diagonal()
        score = stretching - rate_score - jump_score
        n_arrivals = rate_score + self.factors @ expected.sojourns @ arrivals.rates
        number = max(n_arrivals + steps.net_departures, score, 0.0)
        return expected, Departures(number, (number - score) / arrivals.departure_rate)

    def chances_below_and_at(self) -> tuple[Floats, Floats]:
        """Return the chances of a lower count than each step's and of that count, (n_steps, d).

        The columns are the states before the step.
        """
        steps, below = self.steps, []
        for span in range(len(steps.spans)):
            log, before, after, _, decay, log_factorials, _ = self._arguments(span)
            cumulative = np.exp(log).sum(axis=1).cumsum(axis=1)
            below.append(survivors.chances_below(cumulative, before, after, decay, log_factorials))
        return np.concatenate(below)[steps.kinds], np.exp(self._changes).sum(axis=2)[steps.kinds]

    def _arguments(self, span: int) -> tuple[Floats, Ints, Ints, Ints, float, Floats, Floats]:
        steps = self.steps
        own = slice(steps.bounds[span], steps.bounds[span + 1])
        counts = steps.before[own], steps.after[own], self.most[own]
        log = self._matrices[span].log
        return log, *counts, self._decays[span], steps.log_factorials, self._changes[own]

    def _build(self, mosts: list[int]) -> list[CountMatrices]:
        spans = self.steps.spans
        n_single = sum(len(span) == 1 for span in spans)
        singles = self._build_singles([span[0] for span in spans[:n_single]], mosts[:n_single])
        return singles + self._build_products(spans[n_single:], mosts[n_single:])

    def _build_singles(
        self, pieces: list[tuple[float, int]], mosts: list[int]
    ) -> list[CountMatrices]:
        """Build each long span from the next shorter one, by adding a piece at its start."""
        arrivals, builder, factors = self.arrivals, self._builder, self.factors.tolist()
        # Longest first, each span tells the one that it extends how far to count.
        extension_rates: dict[int, float] = {}
        for i in range(len(pieces) - 1, 0, -1):
            (duration, level), (shorter, same) = pieces[i], pieces[i - 1]
            if same != level or shorter == 0:
                continue
            if builder.is_short(duration, factors[level], mosts[i]):
                continue
            rate = max(arrivals.top_rate * factors[level], mosts[i] / arrivals.stay(duration))
            extension_rates[i] = rate
            mosts[i - 1] = max(mosts[i - 1], min(mosts[i], arrivals.most_in_part(shorter, rate)))

        built: list[CountMatrices] = []
        for i, (duration, level) in enumerate(pieces):
            log_factor = self.log_factors[level]
            if i not in extension_rates:
                built.append(builder.stretch(duration, log_factor, mosts[i], level))
                continue
            extra, decay = duration - pieces[i - 1][0], arrivals.departure_rate * pieces[i - 1][0]
            most = arrivals.most_in_part(extra, extension_rates[i] * math.exp(-decay))
            start = builder.stretch(extra, log_factor - decay, min(most, mosts[i]), level)
            built.append(builder.join(start, built[-1], mosts[i]))
        return built

    def _build_products(self, spans: list[Span], mosts: list[int]) -> list[CountMatrices]:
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


@kernel
def _sum_by_kind(changes: Floats, kinds: Ints, log_left: Floats, log_right: Floats) -> Floats:
    """Add up the posterior chances of each pair of states, over the steps of each kind."""
    n_kinds, d, _ = changes.shape
    weights = np.zeros((n_kinds, d, d))
    for i in range(len(kinds)):
        for a in range(d):
            for b in range(d):
                log_weight = log_left[i, a] + changes[kinds[i], a, b] + log_right[i, b]
                weights[kinds[i], a, b] += math.exp(log_weight)
    return weights
