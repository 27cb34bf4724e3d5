"""Posterior paths by the auxiliary-variable Gibbs sampler of Rao and Teh."""

from collections.abc import Callable

import numpy as np

from skpoint._chain.compiled import kernel
from skpoint._chain.paths.discrete import draw_states
from skpoint._chain.paths.evidence import Evidence
from skpoint._chain.paths.grid import Grid, add_candidates, keep_jumps, spaced_grid
from skpoint._chain.paths.jumps import list_jumps
from skpoint._chain.paths.prior import TOO_MANY_JUMPS, Paths, join_paths
from skpoint._chain.paths.reachable import jumps_needed
from skpoint._chain.paths.tallies import Tallies
from skpoint._chain.steps import Chain
from skpoint._common.limits import MAX_SIMULATED_ROWS, check_limit
from skpoint._common.types import Floats

_STARTING_CELLS = 2**20


class Sweeper:
    """A Markov chain on the paths of all sequences. Its current state is `path`.

    Emissions that change from sweep to sweep come as `statistics`, (n, m), in the place of the
    evidence's own. Their log densities are ``statistics @ coefficients``, with (m, d) coefficients.
    """

    def __init__(
        self,
        evidence: Evidence,
        chain: Chain,
        omega: float,
        rng: np.random.Generator,
        statistics: Floats | None = None,
        coefficients: Floats | None = None,
    ) -> None:
        self._times, self._omega, self._rng = evidence.times, omega, rng
        if evidence.log_emissions is not None:
            statistics = evidence.log_emissions.T
        self.tallies = Tallies(evidence, chain.factors, statistics)
        needed = jumps_needed(evidence, chain)
        self.path = spaced_grid(self._times, evidence.steps.first, evidence.entries, needed)
        self.set_chain(chain, coefficients)
        # With many events per sojourn, ordinary sweeps are slow to find where the jumps belong. The
        # first has a candidate for every few stops, and so is close to an independent draw.
        duration = self.path.lengths.sum()
        n_points = min(len(self._times), _STARTING_CELLS / (len(chain.rates) + len(self._sources)))
        tick_rate = max(self._tick_rate, n_points / duration if duration > 0 else 0.0)
        self._resample(np.full(len(self.path.states), tick_rate), tick_rate)

    def set_chain(self, chain: Chain, coefficients: Floats | None = None) -> None:
        """Change the parameters for the sweeps to come. The current path must stay possible."""
        self._chain, self._coefficients = chain, coefficients
        self._offsets, self._sources, self._jump_rates, _ = list_jumps(chain.generator.T)
        self._leaving = np.bincount(self._sources, self._jump_rates, len(chain.rates))
        self._tick_rate = self._omega * float(self._leaving.max())

    def sweep(self) -> Grid:
        """Draw the thinned events given the path, then a new path on those and its own jumps."""
        self._resample(self._tick_rate - self._leaving[self.path.states], self._tick_rate)
        return self.path

    def _resample(self, thinned_rates: Floats, tick_rate: float) -> None:
        chain, rng = self._chain, self._rng
        grid = add_candidates(self.path, thinned_rates, self._times, len(chain.rates), rng)
        exposures, events, sums = self.tallies.over(grid)
        if self._coefficients is not None:
            log_likelihoods = sums @ self._coefficients
        else:
            log_likelihoods = sums if sums.size else np.zeros((len(sums), len(chain.rates)))
        _add_events(log_likelihoods, exposures, events, chain.rates)
        per_tick = 1.0 / tick_rate if tick_rate > 0 else 0.0
        moves, stays = self._jump_rates * per_tick, 1.0 - self._leaving * per_tick
        states = draw_states(
            log_likelihoods, grid.kinds, chain.initial, self._offsets, self._sources, moves, stays,
            rng,
        )  # fmt: skip
        self.path = keep_jumps(grid, states)


def collect_sweeps(sweep: Callable[[], Grid], n_paths: int, n_warmup: int) -> Paths:
    """Return the paths of `n_paths` successive sweeps that follow `n_warmup` discarded ones."""
    for _ in range(n_warmup):
        sweep()
    parts, n_rows = [], 0
    for done in range(1, n_paths + 1):
        parts.append(sweep().paths())
        n_rows += len(parts[-1].states)
        check_limit(n_rows * n_paths / done, MAX_SIMULATED_ROWS, "sojourns", TOO_MANY_JUMPS)
    return join_paths(parts)


@kernel
def _add_events(log_likelihoods: Floats, exposures: Floats, events: Floats, rates: Floats) -> None:
    log_rates = np.empty(len(rates))
    for state in range(len(rates)):
        log_rates[state] = np.log(rates[state])
    for k in range(len(events)):
        for state in range(len(rates)):
            log_likelihoods[k, state] -= exposures[k] * rates[state]
            if events[k]:
                log_likelihoods[k, state] += events[k] * log_rates[state]
