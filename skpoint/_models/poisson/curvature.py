"""The curvature of the likelihood at a maximum: covariance and degrees of freedom."""

from dataclasses import replace

import numpy as np
from scipy.linalg import null_space

from skpoint._common.types import Floats
from skpoint._models.poisson.climb import Summit
from skpoint._models.poisson.constraints import Bounds
from skpoint._models.poisson.likelihood import Likelihood
from skpoint._models.poisson.observed import Solution
from skpoint._models.poisson.yardsticks import ON_BOUND, in_standard_errors, standard_steps


def approximate(likelihood: Likelihood, bounds: Bounds, summit: Summit) -> Solution:
    """Describe a summit well enough to compare amounts of smoothing, without a Hessian."""
    steps = standard_steps(likelihood, bounds, summit.coordinates)
    covariance = steps @ steps.T
    roughness = likelihood.roughness(summit.coordinates)[0]
    return Solution(
        summit.coordinates,
        covariance,
        n_parameters=steps.shape[1] - float(np.sum(covariance * likelihood.penalty)),
        log_likelihood=summit.value + roughness,
        n_iter=summit.n_iter,
        penalty=roughness,
        log_determinant=-2 * np.linalg.slogdet(steps[steps.any(axis=1)])[1],
    )


def describe(likelihood: Likelihood, bounds: Bounds, summit: Summit) -> Solution:
    free = bounds.movable & ~bounds.fixed
    likelihood.calibrate(summit.coordinates)
    solution = approximate(likelihood, bounds, summit)
    smoothed = float(np.sum(solution.covariance * likelihood.penalty))
    covariance = _covariance(likelihood, bounds, summit.coordinates) if summit.smooth else None
    jacobian = likelihood.model.jacobian(summit.coordinates)
    # Only ratios of variances count, and that of Omori's K can overflow.
    jacobian /= np.abs(jacobian).max(axis=1, keepdims=True, initial=np.finfo(float).tiny)

    def variances(matrix: Floats) -> Floats:
        return np.sum(jacobian @ matrix * jacobian, axis=1)

    held = ~free
    if covariance is not None:
        held |= variances(covariance) <= 1e-12 * variances(solution.covariance)
    return replace(
        solution,
        held=held,
        covariance=np.full_like(solution.covariance, np.nan) if covariance is None else covariance,
        n_parameters=free.sum() - smoothed,
        converged=summit.converged,
    )


def _covariance(likelihood: Likelihood, bounds: Bounds, point: Floats) -> Floats | None:
    """Invert the Hessian along the directions that no bound blocks. None if it is not definite."""
    steps = standard_steps(likelihood, bounds, point)
    idle = ~steps.any(axis=1) & (point > bounds.box[0]) & (point < bounds.box[1])
    # A built-in shape's coordinates are idle only once it has vanished, which is no fault.
    if any(shape._may_go_negative and own.any() for shape, own in likelihood.model.split(idle)):
        return None
    distances, normals = in_standard_errors(bounds.margins(point), steps)
    reached = distances < ON_BOUND
    walls = np.concatenate(
        [normals[reached], in_standard_errors(bounds.equalities(point), steps)[1]]
    )
    along = null_space(walls) if len(walls) else np.eye(steps.shape[1])
    approach = np.abs(normals[~reached] @ along) / distances[~reached, None]
    steps = steps @ along

    centre, rows = likelihood.evaluate(point)[1], []
    for step, closeness in zip(steps.T, approach.max(axis=0, initial=0), strict=True):
        # Where a standard error is huge, even a thousandth of it may be past the quadratic range.
        tried = []
        for length in np.array([1e-3, 1e-4, 1e-5, 1e-6]) / max(1.0, 2e-3 * closeness):
            ahead = likelihood.evaluate(bounds.clip(point + length * step))
            behind = likelihood.evaluate(bounds.clip(point - length * step))
            if np.isfinite(ahead[0] + behind[0]):
                bend = np.abs((ahead[1] + behind[1] - 2 * centre) @ steps).max() / length
                tried.append((bend, (behind[1] - ahead[1]) @ steps / (2 * length)))
                if bend < 0.02:
                    break
        if not tried:
            return None
        rows.append(min(tried, key=lambda trial: trial[0])[1])
    information = np.reshape(rows, (len(rows), len(rows)))
    sizes, directions = np.linalg.eigh((information + information.T) / 2)
    if not (sizes > 1e-4).all():
        return None
    factor = steps @ directions / np.sqrt(sizes)
    # Rounding must not leave a trace of variance on a coordinate that sits on its bound.
    factor[(point == bounds.box[0]) | (point == bounds.box[1])] = 0.0
    return factor @ factor.T
