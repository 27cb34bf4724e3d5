"""Shapes of intensity for :class:`skpoint.InhomogeneousPoissonEstimator`. A list of them adds up."""

from skpoint._models.poisson.shapes.custom import Custom
from skpoint._models.poisson.shapes.kernel import Kernel
from skpoint._models.poisson.shapes.laws import Omori, PowerLaw
from skpoint._models.poisson.shapes.loglinear import LogLinear
from skpoint._models.poisson.shapes.periodic import Periodic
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
