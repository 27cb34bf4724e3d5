"""Shapes of intensity for :class:`skpoint.InhomogeneousPoissonEstimator`. A list adds up."""

from skpoint._models.poisson.shapes.custom import Custom
from skpoint._models.poisson.shapes.kernel import Kernel
from skpoint._models.poisson.shapes.loglinear import LogLinear
from skpoint._models.poisson.shapes.omori import Omori
from skpoint._models.poisson.shapes.periodic import Periodic
from skpoint._models.poisson.shapes.power_law import PowerLaw
from skpoint._models.poisson.shapes.sinusoid import Sinusoid
from skpoint._models.poisson.shapes.spline import Spline
from skpoint._models.poisson.shapes.steps import Constant, Piecewise

__all__ = [
    "Constant",
    "Custom",
    "Kernel",
    "LogLinear",
    "Omori",
    "Periodic",
    "Piecewise",
    "PowerLaw",
    "Sinusoid",
    "Spline",
]
