"""A likelihood in parts that hold whole sequences, whose totals add up."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from joblib import effective_n_jobs

from skpoint._common.types import Params, Totals
from skpoint._fitting.protocols import Hints, Likelihood


def add_totals(parts: Sequence[Totals]) -> Totals:
    """Add in the order given, so that the sum does not depend on who computed what."""
    return {name: sum(part[name] for part in parts) for name in parts[0]}


@dataclass(frozen=True)
class Shards(Likelihood):
    """The `parts` of `whole`, run on threads: a pass is too short for a round trip through joblib."""

    whole: Likelihood
    parts: Sequence[Likelihood]
    n_jobs: int | None

    def totals(self, params: Params) -> Totals:
        n_threads = effective_n_jobs(self.n_jobs)
        if n_threads == 1:
            return add_totals([part.totals(params) for part in self.parts])
        with ThreadPoolExecutor(n_threads) as pool:
            return add_totals(list(pool.map(lambda part: part.totals(params), self.parts)))

    def hints(self, params: Params) -> Hints:
        return self.whole.hints(params)
