"""What needs an integral: samples, rows that are seen only in part, and the likelihood.

`sampling` draws from a model, `latent` from what lies behind counts and zeros, and `likelihood`
climbs to the maximum with both, or with no draws where a constant or quadrature serves.
"""
