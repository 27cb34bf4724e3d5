"""From settled shapes and events to the maximum of the likelihood and its curvature."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import null_space

from skpoint._common.limits import MAX_INTENSITY_PARAMETERS, check_limit
from skpoint._common.types import Floats
from skpoint._models.poisson.climb import Climber, Summit
from skpoint._models.poisson.constraints import Bounds, Troughs
from skpoint._models.poisson.likelihood import Likelihood
from skpoint._models.poisson.observed import Observed, Solution
from skpoint._models.poisson.shapes.spline import Spline
from skpoint._models.poisson.smoothing import choose_smoothing
from skpoint._models.poisson.specification import Problem
from skpoint._models.poisson.superposition import Superposition
from skpoint._models.poisson.yardsticks import ON_BOUND, in_standard_errors, standard_steps

_SKETCH = 10_000
_MAX_SEARCHED = MAX_INTENSITY_PARAMETERS // 4  # one step of SLSQP, cubic in this, cannot be stopped


def fit_shapes(problem: Problem, observed: Observed) -> Solution:
    """Maximise the likelihood within the bounds on the parameters."""
    model, lower, upper = problem.model, problem.lower, problem.upper
    check_limit(model.size, MAX_INTENSITY_PARAMETERS, "parameters", "Use smaller shapes.")
    if len(model.shapes) == 1 and not np.isfinite([lower, upper]).any():
        solution = model.shapes[0]._solve(observed)
        if solution is not None:
            return solution

    check_limit(
        model.size,
        _MAX_SEARCHED,
        "parameters with bounds, a function or several components",
        "Use smaller shapes, or one built-in shape without bounds.",
    )
    bounds, troughs = Bounds(model, lower, upper), Troughs(model, observed.exposure)
    starts = _starts(model, observed) if problem.start is None else [problem.start]
    starts = [bounds.enter(start) for start in starts]
    _check_start(model, observed, troughs, starts[0])

    def climb(start: Floats) -> Summit:
        return Climber(Likelihood(model, observed), bounds, troughs).climb(start)

    splines = [s for s in model.shapes if isinstance(s, Spline) and s.smoothing is None]
    if len(splines) > 1:
        raise ValueError("Two splines cannot be told apart. Keep one, or give their `smoothing`.")
    if splines:
        summit = _climb_with_spline(splines[0], climb, starts[0], model, observed, bounds)
        return _describe(Likelihood(model, observed), bounds, summit)

    if len(observed.times) > 4 * _SKETCH:
        starts = [_start_from_sketch(model, observed, bounds, troughs, starts)]
    summits = [climb(start) for start in starts]
    best = max(summits, key=lambda summit: summit.value + 1e-6 * summit.converged)
    return _describe(Likelihood(model, observed), bounds, best)


def describe_point(problem: Problem, observed: Observed) -> Solution:
    """Return the curvature that these events give at the problem's start, without a search."""
    coordinates, likelihood = problem.start, Likelihood(problem.model, observed)
    assert coordinates is not None
    likelihood.calibrate(coordinates)
    value = likelihood.evaluate(coordinates)[0]
    if value == -np.inf:
        raise ValueError("The data are impossible under the model, so there is nothing to sum up.")
    bounds = Bounds(problem.model, problem.lower, problem.upper)
    return _describe(likelihood, bounds, Summit(coordinates, value, 0, True))


def _start_from_sketch(
    model: Superposition, observed: Observed, bounds: Bounds, troughs: Troughs, starts: list[Floats]
) -> Floats:
    """Do the long way up on a few of the events, and return the point that suits all best."""
    sketch, likelihood = Likelihood(model, observed.sketch(_SKETCH)), Likelihood(model, observed)
    summits = [Climber(sketch, bounds, troughs).climb(start).coordinates for start in starts]
    return max(summits + starts, key=lambda point: likelihood.evaluate(point)[0])


def _climb_with_spline(
    spline: Spline,
    climb: Callable[[Floats], Summit],
    first: Floats,
    model: Superposition,
    observed: Observed,
    bounds: Bounds,
) -> Summit:
    """Choose the smoothing of a spline that has bounds or other components beside it."""
    own = model.parts[model.shapes.index(spline)]

    def share(coordinates: Floats) -> float:
        return spline._expected(observed.exposure, coordinates[own])[0] / len(observed.times)

    def solve(smoothing: float, start: Floats) -> Solution:
        spline.smoothing_ = smoothing
        # A spline that has vanished has no gradient to come back by.
        summit = climb(start if share(start) > 1e-3 else first)
        fit = _approximate(Likelihood(model, observed), bounds, summit)
        # A flat prior on its share of the events: one on the logarithm would reward vanishing.
        prior = np.log(max(share(fit.coordinates), 1e-300))
        return replace(fit, log_determinant=fit.log_determinant - 2 * prior)

    spline.smoothing_, chosen, _ = choose_smoothing(solve, first, len(spline._names()) - 1)
    return replace(climb(chosen.coordinates), n_iter=chosen.n_iter)


def _starts(model: Superposition, observed: Observed) -> list[Floats]:
    options = [shape._starts(observed, 1 / len(model.shapes)) for shape in model.shapes]
    # Shapes of one kind take their options in turn, or they would start alike and stay alike.
    kinds = [type(shape) for shape in model.shapes]
    turns = [kinds[:i].count(kind) for i, kind in enumerate(kinds)]
    return [
        np.concatenate(
            [own[(i + turn) % len(own)] for own, turn in zip(options, turns, strict=True)]
        )
        for i in range(max(map(len, options)))
    ]


def _check_start(model: Superposition, observed: Observed, troughs: Troughs, start: Floats) -> None:
    depth, time = troughs.search(start)
    if depth < 0:
        raise ValueError(
            f"At `params_init` the intensity is negative ({depth:.6g}) at t = "
            f"{time + model.offset:.10g}. Start where it is not negative anywhere in the window."
        )
    rates = model.rate(observed.times, start)
    possible = (rates > 0) & (rates < np.inf)
    if not possible.all():
        bad = np.argmin(possible)
        raise ValueError(
            f"At the starting values the intensity is {rates[bad]:g} at the event at t = "
            f"{observed.times[bad] + model.offset:.10g}, and it must be positive and finite at "
            "every event. Change `params_init`, start the window after that event, or add a "
            '"constant" background.'
        )


def _approximate(likelihood: Likelihood, bounds: Bounds, summit: Summit) -> Solution:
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


def _describe(likelihood: Likelihood, bounds: Bounds, summit: Summit) -> Solution:
    free = bounds.movable & ~bounds.fixed
    likelihood.calibrate(summit.coordinates)
    solution = _approximate(likelihood, bounds, summit)
    smoothed = float(np.sum(solution.covariance * likelihood.penalty))
    covariance = _covariance(likelihood, bounds, summit.coordinates) if summit.smooth else None
    jacobian = likelihood.model.jacobian(summit.coordinates)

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

    rows = []
    for step, closeness in zip(steps.T, approach.max(axis=0, initial=0), strict=True):
        length = 1e-3 / max(1.0, 2e-3 * closeness)
        ahead = likelihood.evaluate(bounds.clip(point + length * step))
        behind = likelihood.evaluate(bounds.clip(point - length * step))
        if not np.isfinite(ahead[0] + behind[0]):
            return None
        rows.append((behind[1] - ahead[1]) @ steps / (2 * length))
    information = np.reshape(rows, (len(rows), len(rows)))
    sizes, directions = np.linalg.eigh((information + information.T) / 2)
    if not (sizes > 1e-4).all():
        return None
    factor = steps @ directions / np.sqrt(sizes)
    # Rounding must not leave a trace of variance on a coordinate that sits on its bound.
    factor[(point == bounds.box[0]) | (point == bounds.box[1])] = 0.0
    return factor @ factor.T
