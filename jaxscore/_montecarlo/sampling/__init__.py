"""Draws from any model: by rejection where that is efficient, and by MCMC elsewhere."""
