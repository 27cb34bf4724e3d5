"""Simulation of processes whose rates are given, with no fitted model."""

from skpoint._models.paths.simulate import birth_death, birth_death_posterior, jump_process
from skpoint._models.poisson.simulate import poisson_process

__all__ = ["birth_death", "birth_death_posterior", "jump_process", "poisson_process"]
