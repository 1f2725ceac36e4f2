"""`fit_network`: the sparse precision of latent log abundances."""
