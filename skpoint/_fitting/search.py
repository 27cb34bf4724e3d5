"""The search for the best optimum: many starts race, and the hopeless ones drop out early."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from skpoint._common.parallel import parallel_map
from skpoint._common.types import Params
from skpoint._fitting.climb import Climb, Solver, ascend
from skpoint._fitting.space import Objective
from skpoint._fitting.starts import guess_starts

_EXCERPT_STEPS = 100_000


@dataclass(frozen=True)
class Search:
    """How to search. Rounds do not depend on `n_jobs`, so neither does the result."""

    solver: Solver
    max_iter: int
    tol: float
    n_jobs: int | None
    verbose: int

    def run(
        self,
        objective: Objective,
        given: Sequence[Params],
        n_guesses: int | None,
        partly_given: Params,
        ordered: bool,
        rng: np.random.Generator,
    ) -> Climb:
        """Return the best climb from the `given` starts and `n_guesses` from the data."""
        d = len(objective.space.pooled["generator"])
        if n_guesses is None:
            n_guesses = 1 if d == 1 else 6 * (d - 1)
        trial = objective
        if n_guesses:
            trial = Objective(objective.space, objective.likelihood.excerpt(_EXCERPT_STEPS))
        guesses = islice(guess_starts(trial, ordered, rng), n_guesses)
        starts = [*given, *(guess | partly_given for guess in guesses)]
        best = self._race(trial, [Climb(trial.at(trial.space.pack(start))) for start in starts])
        whole = Objective(objective.space, objective.likelihood.spread(self.n_jobs))
        if trial.likelihood is not objective.likelihood:
            best = Climb(whole.at(best.point.coordinates))
        return ascend(best, whole, self.solver, self.max_iter, self.tol)

    def _race(self, objective: Objective, climbs: list[Climb]) -> Climb:
        n_iter = 8
        while len(climbs) > 1:
            step = partial(
                ascend,
                objective=objective,
                solver=self.solver,
                max_iter=min(n_iter, self.max_iter),
                tol=max(self.tol, 1e-3),
            )
            climbs = parallel_map(
                step, climbs, n_jobs=self.n_jobs, verbose=self.verbose, prefer="threads"
            )
            climbs.sort(key=lambda climb: -climb.point.value)
            climbs, n_iter = climbs[: (len(climbs) + 1) // 2], 2 * n_iter
        return climbs[0]
