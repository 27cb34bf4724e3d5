"""scikit-learn-style estimators for events in continuous time."""

from skpoint._tables.intervals import to_intervals

__all__ = ["to_intervals"]

__version__ = "0.1.0"
