"""Markov chains on plain arrays: generators, exponentials, recursions and paths."""
