"""Path tables: simulated jump processes, and posterior paths of fitted models."""
