"""scikit-learn-style estimators for events in continuous time."""

__version__ = "0.1.0"
