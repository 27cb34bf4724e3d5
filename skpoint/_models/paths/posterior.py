"""Posterior paths of a fitted state model."""


class SamplesPaths:
    """Gives a state model `sample_paths`."""
