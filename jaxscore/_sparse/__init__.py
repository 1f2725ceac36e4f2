"""Which parts are associated? Sparse fits along a path of penalties.

`lasso` has the solvers, and `path` the result and its file. `network` is `fit_network`, and
`affine` is `fit_path`.
"""
