"""scikit-learn-style estimators for events in continuous time."""

from skpoint._models.mmpp.estimator import MMPPEstimator
from skpoint._models.state.stream import Stream
from skpoint._tables.intervals import to_intervals

__all__ = [
    "MMPPEstimator",
    "Stream",
    "to_intervals",
]

__version__ = "0.1.0"
