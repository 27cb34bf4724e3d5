"""A penalised spline for the log rate."""

from dataclasses import replace
from functools import partial
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np
from scipy.interpolate import BSpline
from sklearn.utils._param_validation import Interval

from skpoint._common.limits import MAX_INTENSITY_PARAMETERS
from skpoint._common.storage import public
from skpoint._common.types import Bools, Floats
from skpoint._models.poisson.axis import Axis
from skpoint._models.poisson.newton import solve_log_linear
from skpoint._models.poisson.observed import Observed, Solution
from skpoint._models.poisson.shapes.base import require_data
from skpoint._models.poisson.shapes.exponential import LogLinearShape
from skpoint._models.poisson.smoothing import Choice, choose_smoothing

_DEGREE = 3

_TENSIONS = (0.05, 1e-4, 5.0)
"""The usual tension, then one for very smooth curves and one for curves with jumps."""


@public("skpoint.intensities")
class Spline(LogLinearShape):
    """exp(a cubic spline), with a penalty on its roughness.

    Half of the knots are spread evenly over the observed time and half follow the events, so the
    curve can turn faster where there are more of them. Its parameters are the B-spline
    coefficients. Before and after the fitted range the rate keeps its value at the nearer end.
    Across an unobserved stretch that holds two knots or more, the log rate is a straight line.

    Parameters
    ----------
    n_knots : int, optional
        The number of knots, both ends included. It caps the detail that the curve can show. By
        default twice the square root of the number of events, between 8 and 300.
    smoothing : float, optional
        The penalty's weight, which has no unit. By default it maximises the marginal likelihood.
    tension : float, optional
        How much the penalty counts slope beside curvature. Low values suit smooth curves and high
        ones suit jumps. By default the marginal likelihood picks 0.0001, 0.05 or 5; it is 0.05 when
        `smoothing` or `bounds` is given, and in a list of components.

    Attributes
    ----------
    knots_ : ndarray of shape (n_knots,)
        The knots, as values of t.
    smoothing_, tension_ : float
        The values used.

    Examples
    --------
    >>> import numpy as np
    >>> from skpoint import InhomogeneousPoissonEstimator
    >>> from skpoint.intensities import Spline
    >>> model = InhomogeneousPoissonEstimator(Spline(n_knots=12))
    >>> model.fit(np.arange(0.25, 50, 0.5), window=(0, 50)).predict_intensity(at=[10, 60]).round(2)
    array([2., 2.])
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        "n_knots": [Interval(Integral, 2, MAX_INTENSITY_PARAMETERS - 2, closed="both"), None],
        "smoothing": [Interval(Real, 0, None, closed="neither"), None],
        "tension": [Interval(Real, 0, None, closed="neither"), None],
    }

    _holes: Floats = np.empty(0)
    """The start and end of each stretch that is crossed in a straight line, in one flat row."""

    def __init__(
        self,
        n_knots: int | None = None,
        *,
        smoothing: float | None = None,
        tension: float | None = None,
    ) -> None:
        self.n_knots = n_knots
        self.smoothing = smoothing
        self.tension = tension

    def _settle(self, axis: Axis, observed: Observed | None) -> None:
        observed = require_data(self, observed)
        exposure = observed.exposure
        n_knots = self.n_knots or int(np.clip(2 * np.sqrt(len(observed.times)), 8, 300))
        # Ranks are interpolated between a few events, so that ties cannot merge knots.
        events = observed.landmarks(4 * n_knots)
        places = np.union1d(events, [exposure.start, exposure.end])
        ranks = np.searchsorted(events, places) + np.searchsorted(events, places, side="right")
        progress = ranks / (2 * len(events)) + (places - exposure.start) / exposure.span
        even = np.linspace(progress[0], progress[-1], n_knots)
        self._knots = np.unique(np.interp(even, progress, places))
        self.knots_ = self._knots + axis.offset
        # Nothing holds the spline down in a wide hole, where it would carry on the last slope.
        wide = (exposure.levels == 0) & (np.diff(np.searchsorted(self._knots, exposure.edges)) > 1)
        self._holes = np.column_stack([exposure.edges[:-1], exposure.edges[1:]])[wide].ravel()
        self.smoothing_ = self.smoothing
        self.tension_ = self.tension or _TENSIONS[0]

    def _padded_knots(self) -> Floats:
        steps = np.arange(1.0, _DEGREE + 1)
        first, last = np.diff(self._knots)[[0, -1]]
        return np.concatenate(
            [self._knots[0] - first * steps[::-1], self._knots, self._knots[-1] + last * steps]
        )

    def _names(self) -> list[str]:
        return [f"coefficient[{i}]" for i in range(len(self._knots) + _DEGREE - 1)]

    def _n_active(self) -> int:
        return _DEGREE + 1

    def _level(self) -> Floats:
        return np.ones(len(self._knots) + _DEGREE - 1)

    def _breaks(self) -> Floats:
        return np.union1d(self._knots, self._holes)

    def _held(self, times: Floats) -> Floats:
        return np.clip(times, self._knots[0], self._knots[-1])

    def _in_hole(self, times: Floats) -> Bools:
        return np.searchsorted(self._holes, times) % 2 == 1

    def _basis(self, times: Floats) -> Any:
        # Extrapolation never happens; allowing it skips SciPy's slow check of the range.
        knots = self._padded_knots()
        return BSpline.design_matrix(self._held(times), knots, _DEGREE, extrapolate=True)

    def _features(self, times: Floats) -> Any:
        inside = self._in_hole(times)
        if not inside.any():
            return self._basis(times)
        after = np.searchsorted(self._holes, times[inside])
        lefts, rights = times.copy(), times.copy()
        lefts[inside], rights[inside] = self._holes[after - 1], self._holes[after]
        shares = ((times - lefts) / np.where(inside, rights - lefts, 1.0))[:, None]
        return (self._basis(lefts) * (1 - shares) + self._basis(rights) * shares).tocsr()

    def _log_rate(self, times: Floats, coordinates: Floats) -> Floats:
        spline = BSpline(self._padded_knots(), coordinates, _DEGREE)
        logs, inside = spline(self._held(times)), self._in_hole(times)
        if inside.any():
            logs[inside] = np.interp(times[inside], self._holes, spline(self._holes))
        return logs

    def _gradient(self, times: Floats, coordinates: Floats) -> Floats:
        return self._features(times).toarray() * self._rate(times, coordinates)[:, None]

    def _sensitivity(self, times: Floats, coordinates: Floats) -> Floats:
        # The line across a hole knows no more of the rate there than the spline does.
        return self._basis(times).toarray() * self._rate(times, coordinates)[:, None]

    def _roughness(self, tension: float) -> Floats:
        """Return the penalty's matrix at weight 1. Only a constant escapes it."""
        slopes = np.diff(np.eye(len(self._level())), axis=0)
        curvatures = np.diff(slopes, axis=0)
        return curvatures.T @ curvatures + tension * slopes.T @ slopes

    def _penalty(self) -> Floats:
        assert self.smoothing_ is not None
        return self.smoothing_ * self._roughness(self.tension_)

    def _maximize(self, event_sum: Any, features: Any, weights: Floats, start: Floats) -> Solution:
        # Measured from the mean level, a stiff penalty loses no digits, whatever the unit of time.
        solve = partial(solve_log_linear, event_sum, features, weights * np.exp(start[0]))
        flat = np.zeros_like(start)

        def choose(tension: float) -> Choice:
            roughness = self._roughness(tension)
            choice = choose_smoothing(
                lambda weight, point: solve(weight * roughness, point), flat, len(flat) - 1
            )
            # Leaving out one coefficient leaves out the level, which is not penalised.
            normaliser = np.linalg.slogdet(roughness[1:, 1:])[1] / 2
            return choice._replace(evidence=choice.evidence + normaliser)

        if self.smoothing is None:
            choices = {
                each: choose(each) for each in ([self.tension] if self.tension else _TENSIONS)
            }
            # The earlier tension wins a near tie, so that rounding cannot decide.
            highest = max(choice.evidence for choice in choices.values())
            self.tension_ = next(t for t, c in choices.items() if c.evidence >= highest - 0.01)
            self.smoothing_, fit, _ = choices[self.tension_]
        else:
            fit = solve(self._penalty(), flat)
        return replace(
            fit,
            coordinates=fit.coordinates + start,
            log_likelihood=fit.log_likelihood + event_sum @ start,
        )
