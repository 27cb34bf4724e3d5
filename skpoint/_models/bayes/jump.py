"""The posterior of a Markov jump process that is seen through looks."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from skpoint._chain.generators import stationary_distribution
from skpoint._chain.paths.evidence import Evidence
from skpoint._common.storage import public
from skpoint._common.types import Bools, Ints, Params, Seed
from skpoint._models.bayes.docs import with_bayes_docs
from skpoint._models.bayes.estimator import BAYES_CONSTRAINTS, BayesianEstimator
from skpoint._models.bayes.gibbs import Posterior
from skpoint._models.jump.data import ExactData
from skpoint._models.jump.estimator import MarkovJumpEstimator
from skpoint._models.jump.model import LOOK_CONSTRAINTS, JumpModel
from skpoint._models.state.estimator import StateEstimator
from skpoint._models.state.step_data import StepData


@public("skpoint")
@with_bayes_docs
class BayesianMarkovJumpEstimator(BayesianEstimator, JumpModel):
    """The posterior of a chain's jump rates, from exact or noisy looks at irregular times.

    The model is that of `MarkovJumpEstimator`. A Gibbs sampler draws the paths between the looks by
    uniformization, and the parameters given the paths. Time is not discretised.

    Parameters
    ----------
    n_states : int, default=2
        The number of hidden states, with `marks`. Exact looks have a state for each label seen.
    state_col : str or int, optional
        The column of exact looks, as in `MarkovJumpEstimator`. The posterior is conditioned on the
        first state seen in each sequence.
    exact_entry : list of labels, optional
        Absorbing states, such as death, whose first row is the very moment of entry.
    marks : dict, optional
        Maps each column of noisy measurements to "normal", "poisson" or "categorical".
    {table_parameters}
    {bayes_parameters}

    Attributes
    ----------
    states_ : ndarray of shape (n_states,)
        For exact looks, the labels, in the order of all arrays over states. Hidden states are
        ordered by the first mark, unless `transitions`, a vector as `initial` or a prior gives
        them an identity.
    {bayes_attributes}

    See Also
    --------
    MarkovJumpEstimator : The same model by maximum likelihood.

    Examples
    --------
    >>> from skpoint import BayesianMarkovJumpEstimator, MarkovJumpEstimator
    >>> truth = MarkovJumpEstimator.from_params(generator=[[-0.2, 0.2], [0.4, -0.4]])
    >>> visits, _ = truth.sample(10, n_sequences=30, random_state=0)
    >>> model = BayesianMarkovJumpEstimator(random_state=0).fit(visits)
    >>> rates = model.posterior_["generator"]
    >>> bool((rates[..., 1, 0] > rates[..., 0, 1]).mean() > 0.9)  # that state 1 is left sooner
    True
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {**BAYES_CONSTRAINTS, **LOOK_CONSTRAINTS}

    def __init__(
        self,
        n_states: int = 2,
        *,
        state_col: Any = None,
        exact_entry: Any = None,
        marks: Any = None,
        time_col: Any = None,
        sequence_col: Any = None,
        time_unit: str = "s",
        jump_prior: Any = None,
        mark_prior: Any = None,
        initial: Any = "auto",
        transitions: Any = None,
        omega: float = 2.0,
        n_draws: int = 1000,
        n_warmup: int = 500,
        n_chains: int = 4,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.n_states = n_states
        self.state_col = state_col
        self.exact_entry = exact_entry
        self.marks = marks
        self.time_col = time_col
        self.sequence_col = sequence_col
        self.time_unit = time_unit
        self.jump_prior = jump_prior
        self.mark_prior = mark_prior
        self.initial = initial
        self.transitions = transitions
        self.omega = omega
        self.n_draws = n_draws
        self.n_warmup = n_warmup
        self.n_chains = n_chains
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _likelihood_class(self) -> type[StateEstimator]:
        return MarkovJumpEstimator

    def _jump_mask(self, data: StepData) -> Bools:
        return self._allowed_jumps(data)

    def _state_order(self, means: Params, data: StepData) -> Ints:
        return np.argsort(self._mark_set(data).marks[0].centres(means), kind="stable")

    def _evidence(self, data: StepData) -> Evidence:
        if not isinstance(data, ExactData):
            return super()._evidence(data)
        # Rows without a state are left out, so that no path comes before what is conditioned on.
        seen, looks = np.flatnonzero(data.states >= 0), data.looks()
        times, first = data.timeline.times[seen], data.is_given[seen]
        gaps = np.where(first, 0.0, np.diff(times, prepend=0.0))
        steps = replace(data.steps()[seen], gaps=gaps, first=first)
        return Evidence(times, steps, looks.indicators()[:, seen], looks.is_entry[seen])

    def _draw(self, posterior: Posterior, data: StepData, best: Params, rng: Any) -> Params:
        if not isinstance(data, ExactData):
            return super()._draw(posterior, data, best, rng)
        # The first states are given, so the initial distribution only says where samples start.
        draws = super()._draw(replace(posterior, start="given"), data, best, rng)
        for at in np.ndindex(self.n_chains, self.n_draws):
            draws["initial"][at] = (
                stationary_distribution(draws["generator"][at])
                if posterior.start == "stationary"
                else best["initial"]
            )
        return draws
