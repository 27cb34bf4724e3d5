"""Choosing the weight of a roughness penalty by marginal likelihood."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from skpoint._common.types import Floats
from skpoint._models.poisson.observed import Solution

_LOG_WEIGHTS = np.log(10.0) * np.arange(9.0, -4.0, -1.0)


class Choice(NamedTuple):
    weight: float
    fit: Solution
    evidence: float
    """The log marginal likelihood, less half the log determinant of the penalty at weight 1."""


def choose_smoothing(
    solve: Callable[[float, Floats], Solution], start: Floats, rank: int
) -> Choice:
    """Return the weight with the highest evidence, and the fit at it.

    The penalty is read as a normal prior of the given `rank`, and the coordinates are integrated
    out by Laplace's approximation. `solve(weight, start)` fits at one weight.
    """
    tried: dict[float, tuple[float, Solution]] = {}

    def loss(log_weight: float) -> float:
        nearest = min(tried, key=lambda other: abs(other - log_weight), default=None)
        fit = solve(np.exp(log_weight), start if nearest is None else tried[nearest][1].coordinates)
        evidence = fit.log_likelihood - fit.penalty + (rank * log_weight - fit.log_determinant) / 2
        tried[log_weight] = (-evidence if np.isfinite(evidence) else 1e300, fit)
        return tried[log_weight][0]

    def best() -> float:
        return min(tried, key=lambda log_weight: tried[log_weight][0])

    # The evidence can have several peaks, so scan from stiff to supple before refining. Once the
    # curve is nearly free, each further step only costs.
    for log_weight in _LOG_WEIGHTS:
        behind = loss(log_weight) - tried[best()][0]
        if behind > 20 and tried[log_weight][1].n_parameters > 0.8 * rank:
            break
    if best() != _LOG_WEIGHTS[0]:
        around = (best() - np.log(10.0), best() + np.log(10.0))
        minimize_scalar(loss, bounds=around, method="bounded", options={"xatol": 0.05})
    n_iter = sum(fit.n_iter for _, fit in tried.values())
    lowest, fit = tried[best()]
    return Choice(float(np.exp(best())), replace(fit, n_iter=n_iter), -lowest)
