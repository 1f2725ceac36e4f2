"""Solvers for the lasso on a quadratic, and walks along its path."""
