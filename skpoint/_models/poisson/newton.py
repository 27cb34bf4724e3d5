"""Newton's method for an intensity whose logarithm is linear in its coordinates.

The events enter once, through the sum of their features, so a step costs the same for any number.
"""

from typing import Any

import numpy as np
from scipy import linalg, sparse

from skpoint._common.types import Floats
from skpoint._models.poisson.observed import Solution

_MAX_STEPS = 200


def solve_log_linear(
    event_sum: Floats, features: Any, weights: Floats, penalty: Floats, start: Floats
) -> Solution:
    """Maximise ``event_sum @ x - weights @ exp(features @ x) - x @ penalty @ x / 2``.

    `features`, dense or sparse, has a row per quadrature node. The objective is concave.
    """
    transposed = features.T.tocsr() if sparse.issparse(features) else features.T

    def evaluate(point: Floats) -> tuple[float, Floats]:
        with np.errstate(over="ignore"):
            masses = weights * np.exp(features @ point)
            return event_sum @ point - masses.sum() - point @ penalty @ point / 2, masses

    point, converged = start, False
    value, masses = evaluate(point)
    factor, n_steps = None, 0
    while n_steps < _MAX_STEPS:
        n_steps += 1
        gradient = event_sum - transposed @ masses - penalty @ point
        try:
            factor = linalg.cho_factor(_information(transposed, features, masses) + penalty)
        except linalg.LinAlgError:
            factor = None
            break
        step = linalg.cho_solve(factor, gradient)
        promise = gradient @ step
        if promise < 1e-7 + 1e-12 * abs(value):
            # The gain is now too small to show in the objective, and the full step is safe.
            if np.abs(features @ step).max() < 2:
                point = point + step
                value, masses = evaluate(point)
            converged = True
            break
        for length in 0.5 ** np.arange(50):
            trial_value, trial_masses = evaluate(point + length * step)
            if trial_value >= value + 0.1 * length * promise:
                point, value, masses = point + length * step, trial_value, trial_masses
                break
        else:
            break

    size = len(point)
    if factor is None:
        return Solution(point, np.full((size, size), np.nan), size, value, n_steps, False)
    covariance = linalg.cho_solve(factor, np.eye(size))
    roughness = float(point @ penalty @ point) / 2
    return Solution(
        point,
        covariance,
        n_parameters=size - float(np.sum(covariance * penalty)),
        log_likelihood=value + roughness,
        n_iter=n_steps,
        converged=converged,
        penalty=roughness,
        log_determinant=2 * np.log(np.diag(factor[0])).sum(),
    )


def _information(transposed: Any, features: Any, masses: Floats) -> Floats:
    if not sparse.issparse(features):
        return (transposed * masses) @ features
    weighted = transposed.copy()
    weighted.data *= masses[weighted.indices]
    return (weighted @ features).toarray()
