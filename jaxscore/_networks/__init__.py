"""Sparse precisions of latent log abundances."""
