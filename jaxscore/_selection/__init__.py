"""Choosing among fits: the lasso path, folds, and held-out objectives."""
