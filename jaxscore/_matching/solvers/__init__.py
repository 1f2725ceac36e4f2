"""Solvers. Each takes a `Problem` and gives a `Solution`."""
