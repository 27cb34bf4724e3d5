"""Where chains start: scattered around the maximum of the likelihood."""

import numpy as np

from skpoint._chain.generators import stationary_distribution, with_diagonal
from skpoint._common.types import Floats, Params
from skpoint._models.bayes.gibbs import Posterior
from skpoint._models.bayes.labels import match_priors
from skpoint._models.bayes.priors import Gamma, default_means
from skpoint._models.state.step_data import StepData

_SCATTER, _MOST_SCATTER = 5.0, 0.5  # in standard errors were the path known, and in logarithms


def scattered_starts(
    posterior: Posterior, data: StepData, best: Params, n_chains: int, rng: np.random.Generator
) -> list[Params]:
    """Return a start for each chain. Unlike the `best` parameters, it is off every boundary."""
    totals, d = data.likelihood().totals(best), len(posterior.allowed)
    # Where the data cannot tell, the maximum may lie at a rate that no grid could hold.
    fastest = 10.0 * default_means(posterior.evidence.steps, d)[1]
    order, starts = match_priors(posterior, best), []
    probabilities = data.probabilities(best, "smooth")[:, order] if posterior.marks else np.empty(0)
    mark_sums = [mark.statistics.T @ probabilities for mark in posterior.marks]

    def scatter(prior: Gamma, counts: Floats, exposures: Floats) -> Floats:
        shape = prior.shape + counts
        spread = np.minimum(_SCATTER / np.sqrt(shape), _MOST_SCATTER)
        return shape / (prior.rate + exposures) * rng.lognormal(0.0, spread)

    for _ in range(n_chains):
        jumps, stays = totals["generator.count"][order][:, order], totals["generator.exposure"]
        jump_rates = np.minimum(scatter(posterior.jump_prior, jumps, stays[order]), fastest)
        start = {"generator": with_diagonal(jump_rates * posterior.allowed)}
        for mark, sums in zip(posterior.marks, mark_sums, strict=True):
            start |= mark.draw(sums, rng)
        if posterior.rate_prior is not None:
            events, exposures = totals["rates.count"], totals["rates.exposure"]
            start["rates"] = scatter(posterior.rate_prior, events[order], exposures[order])
        if posterior.start == "stationary":
            start["initial"] = stationary_distribution(start["generator"])
        elif posterior.start == "estimate":
            start["initial"] = rng.dirichlet(1.0 + totals["initial.count"][order])
        else:
            start["initial"] = np.exp(data.log_initial(best))
        starts.append(start)
    return starts
