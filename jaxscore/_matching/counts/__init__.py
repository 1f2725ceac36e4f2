"""W and d as polynomials in u, and unbiased estimates of their monomials from counts."""
