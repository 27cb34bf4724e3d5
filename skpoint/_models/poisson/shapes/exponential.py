"""The base of shapes whose logarithm is a linear combination of known functions of time."""

from dataclasses import replace
from typing import Any

import numpy as np

from skpoint._common.types import Floats
from skpoint._models.poisson.exposure import Exposure
from skpoint._models.poisson.newton import solve_log_linear
from skpoint._models.poisson.observed import Observed, Solution
from skpoint._models.poisson.quadrature import (
    IntegrationError,
)
from skpoint._models.poisson.shapes.base import Shape

_CHUNK = 1 << 16


class LogLinearShape(Shape):
    """exp(features(t) @ coordinates), with parameters linear in the coordinates."""

    def _features(self, times: Floats) -> Any:
        """Return an array, dense or sparse, with shape (n_times, n_coordinates)."""
        raise NotImplementedError

    def _level(self) -> Floats:
        """Return the coordinates at which the log rate is 1 at all times."""
        return np.eye(len(self._names()))[0]

    def _starts(self, observed: Observed, share: float) -> list[Floats]:
        return [np.log(share * observed.mean_rate) * self._level()]

    def _log_rate(self, times: Floats, coordinates: Floats) -> Floats:
        return np.concatenate([self._features(part) @ coordinates for part in _split(times)])

    def _rate(self, times: Floats, coordinates: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(self._log_rate(times, coordinates))

    def _gradient(self, times: Floats, coordinates: Floats) -> Floats:
        return self._features(times) * self._rate(times, coordinates)[:, None]

    def _to_params(self, coordinates: Floats) -> Floats:
        return self._jacobian(coordinates) @ coordinates

    def _to_coordinates(self, params: Floats) -> Floats:
        return np.linalg.solve(self._jacobian(params), params)

    def _solve(self, observed: Observed) -> Solution:
        return self._solve_against(observed, observed.exposure)

    def _solve_against(self, observed: Observed, exposure: Exposure) -> Solution:
        """Fit on a fixed quadrature rule, and again on a finer one until it suits the result."""
        event_sum = sum(self._features(part).sum(axis=0) for part in _split(observed.times))
        start = self._starts(observed, 1.0)[0]
        edges = self._panels(start, exposure.start, exposure.end, np.empty(0)).edges
        nodes, weights = exposure.rule(edges)
        n_iter = 0
        for _ in range(12):
            solution = self._maximize(event_sum, self._features(nodes), weights, start)
            n_iter += solution.n_iter
            used = weights @ self._rate(nodes, solution.coordinates)
            try:
                finer = self._panels(
                    solution.coordinates, exposure.start, exposure.end, edges
                ).edges
            except IntegrationError:  # the rate ran away between the nodes
                finer = np.union1d(edges, observed.landmarks(256))
                finer = np.union1d(finer, (finer[1:] + finer[:-1]) / 2)
                used = np.nan
            edges = finer
            nodes, weights = exposure.rule(edges)
            if abs(weights @ self._rate(nodes, solution.coordinates) - used) <= 1e-8 * used:
                return replace(solution, n_iter=n_iter)
            if len(edges) > 100_000:
                break
        raise ValueError(
            f"The likelihood of {self!r} has no maximum for these {len(observed.times)} events: "
            "its rate runs to infinity. Use a shape with fewer parameters, or give the `window`."
        )

    def _maximize(self, event_sum: Any, features: Any, weights: Floats, start: Floats) -> Solution:
        return solve_log_linear(event_sum, features, weights, np.zeros((len(start),) * 2), start)


def _split(times: Floats) -> list[Floats]:
    return np.array_split(times, len(times) // _CHUNK + 1)
