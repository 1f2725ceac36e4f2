"""The one generic engine: from a declared function and rows to the sums that solvers need."""
