"""The covariance of the parameters that users read, and their standard errors."""

from typing import Any

import numpy as np

from skpoint._common.types import Floats
from skpoint._fitting.information import Errors
from skpoint._fitting.protocols import Estimate
from skpoint._models.poisson.observed import Solution
from skpoint._models.poisson.specification import Problem
from skpoint._models.poisson.superposition import Superposition


def to_param_covariance(model: Superposition, solution: Solution) -> Floats:
    """Carry the covariance from the coordinates to the parameters."""
    if not model.size:
        return np.empty((0, 0))
    jacobian = model.jacobian(solution.coordinates)
    # Scaled last, a variance too large for a float is infinite and leaves the others alone.
    scales = np.abs(jacobian).max(axis=1, keepdims=True, initial=np.finfo(float).tiny)
    covariance = (jacobian / scales) @ solution.covariance @ (jacobian / scales).T
    with np.errstate(over="ignore"):
        covariance = covariance * scales * scales.T
    if solution.held is not None:
        covariance[solution.held] = covariance[:, solution.held] = 0.0
    return (covariance + covariance.T) / 2


def read_covariance(covariance: Any, jacobian: Floats) -> Floats:
    """Return the coordinates' covariance from the user's, of the parameters. None gives NaN."""
    if covariance is None:
        return np.full(jacobian.shape, np.nan)
    given = np.array(covariance, dtype=float, ndmin=2)
    valid = given.shape == jacobian.shape and np.isfinite(given).all()
    if valid:
        scales = np.sqrt(np.abs(np.diag(given))) + 1e-150
        correlation = given / np.outer(scales, scales)
        lowest = np.linalg.eigvalsh(correlation)[0]
        valid = np.allclose(correlation, correlation.T) and lowest > -1e-6
    if not valid:
        raise ValueError(
            f"covariance must be a symmetric, positive semi-definite matrix of shape "
            f"{jacobian.shape}, with a row for each parameter."
        )
    return np.linalg.inv(jacobian) @ given @ np.linalg.inv(jacobian).T


def parameter_errors(problem: Problem, params: Floats, covariance: Floats) -> Errors:
    """Return the free parameters with their errors, as a summary takes them."""
    lower, upper = problem.limits()
    rows = zip(problem.model.names(), params, lower, upper, strict=True)
    estimates = [Estimate(*row) for row, free in zip(rows, problem.free, strict=True) if free]
    variances = np.diag(covariance)[problem.free]
    on_boundary = (variances == 0) | ((params <= lower) | (params >= upper))[problem.free]
    std_errors = np.sqrt(np.where(on_boundary, np.nan, variances))
    return Errors(estimates, std_errors, on_boundary, np.isnan(std_errors) & ~on_boundary)
