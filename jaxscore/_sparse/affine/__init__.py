"""`fit_path`: the lasso on the objective of any affine model."""
