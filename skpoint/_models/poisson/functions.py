"""Calling the functions that users write, and checking what they return."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from skpoint._common.types import Floats
from skpoint._models.poisson.quadrature import SEARCH_PANELS, Curve, IntegrationError, tabulate


def call(function: Callable[..., Any], times: Floats, *arguments: Any) -> Floats:
    """Return a value for each time, from a function that takes arrays or only single numbers.

    The function gets a copy of the times. NaN and overflow are left for the caller to judge.
    """
    with np.errstate(all="ignore"):
        try:
            values = np.asarray(function(times.copy(), *arguments), dtype=float)
            if values.shape == times.shape:
                return values
            # One number may be a constant, or a reduction such as np.max([0, t]) gone wrong.
            if values.ndim == 0 and all(
                np.array_equal(function(time, *arguments), values, equal_nan=True)
                for time in times[:: max(1, len(times) // 16)]
            ):
                return np.full(times.shape, values)
        except (TypeError, ValueError):  # `if t > 5` and math.sin refuse arrays
            pass
        values = np.array([function(time, *arguments) for time in times], dtype=float)
    if values.size != times.size:
        name = getattr(function, "__name__", repr(function))
        raise ValueError(f"{name} must return one number per time, not shape {values.shape[1:]}.")
    return values.reshape(times.shape)


def check_takes_params(function: Callable[..., Any], what: str) -> None:
    """Raise if `function` cannot be called as ``function(t, params)``."""
    try:
        signature = inspect.signature(function)
    except ValueError:  # compiled functions may have none
        return
    try:
        signature.bind("t", "params")
    except TypeError:
        raise ValueError(
            f"`{what}` must take (t, params), with all parameters in one array, and it takes "
            f"{signature}. Write it as in lambda t, params: params[0] + params[1] * t."
        ) from None


def check_rates(rates: Floats, times: Floats, way_out: str) -> Floats:
    """Return `rates`, or raise at the first that is negative or not a number."""
    if not (rates >= 0).all():
        bad = np.argmin(rates >= 0)
        kind = "NaN" if np.isnan(rates[bad]) else f"negative ({rates[bad]:.6g})"
        raise ValueError(f"The intensity is {kind} at t = {times[bad]:.10g}. {way_out}")
    return rates


def check_compensator(
    rate: Curve, compensator: Curve, low: float, high: float, offset: float = 0.0
) -> None:
    """Raise if `compensator` is plainly not an antiderivative of `rate` from `low` to `high`."""
    edges = np.unique(np.linspace(low, high, SEARCH_PANELS // 8 + 1))
    cuts = edges[::4]
    given = compensator(cuts)
    if not np.isfinite(given).all():
        bad = np.argmin(np.isfinite(given))
        raise ValueError(
            f"`compensator` is {given[bad]} at t = {cuts[bad] + offset:.10g}. The integral of the "
            "intensity must be finite over the window."
        )
    try:
        found = np.diff(tabulate(rate, edges, offset).antiderivative()(cuts))
    except IntegrationError:  # this is what a compensator is for
        return
    rounding = 1e-14 * np.abs(given).max() + 1e-6 * np.abs(found).mean()
    blur = 8 * np.spacing(np.abs(cuts).max() + abs(offset)) / np.diff(cuts)
    wrong = np.abs(np.diff(given) - found) > (1e-4 + blur) * np.abs(found) + rounding
    # A few may hold peaks that only the compensator knows of.
    if wrong.sum() > 0.02 * len(wrong):
        bad = np.argmax(wrong)
        raise ValueError(
            "`compensator` is not the integral of the intensity: from t = "
            f"{cuts[bad] + offset:.10g} to {cuts[bad + 1] + offset:.10g} it rises by "
            f"{given[bad + 1] - given[bad]:.6g}, but the intensity integrates to {found[bad]:.6g}. "
            "Correct it, or leave it out."
        )
