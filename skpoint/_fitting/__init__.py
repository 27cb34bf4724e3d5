"""Maximum likelihood for any state model: parameters, solvers, restarts, information."""
