"""Rates and settled shapes that several test files share."""

import numpy as np
from scipy.integrate import quad

from skpoint import intensities


def wave(t, params):
    return params[0] * np.sin(t) + params[1]


def wave_integral(t, params):
    return -params[0] * np.cos(t) + params[1] * t


def tangent_rate(t):
    """A rate with jumps, dead stretches and a logarithmic pole at every odd multiple of π/2."""
    damped = ((t > 5) & (t < 20)) | ((t > 45) & (t < 50))
    height = np.abs(np.tan(t)) + 1
    return np.where(height < 2, 0.0, np.log(height) / np.where(damped, 100, 1))


def integral_between(rate, low, high, breaks=()):
    """Integrate with QUADPACK, told where the rate is not smooth."""
    cuts = np.union1d([low, high], [b for b in breaks if low < b < high])
    return sum(
        quad(lambda t: float(np.ravel(rate(t))[0]), a, b, epsabs=1e-11, epsrel=1e-11, limit=200)[0]
        for a, b in zip(cuts[:-1], cuts[1:], strict=False)
    )


TANGENT_BREAKS = [5, 20, 45, 50, *(np.pi / 4 * np.arange(80))]

SHAPES = {
    "constant": intensities.Constant(),
    "piecewise": intensities.Piecewise(4),
    "linear": intensities.LogLinear(),
    "cubic": intensities.LogLinear(3),
    "covariates": intensities.LogLinear(1, covariates=[np.sin]),
    "periodic": intensities.Periodic(2 * np.pi, 2),
    "sinusoid": intensities.Sinusoid(),
    "omori": intensities.Omori(),
    "late omori": ["constant", intensities.Omori(origin=7.0)],
    "power law": intensities.PowerLaw(),
    "spline": intensities.Spline(),
    "kernel": intensities.Kernel(),
    "custom": intensities.Custom(wave, [0, 5]),
    "sum": [intensities.Sinusoid(), intensities.Omori()],
}
