"""How is the objective set up, minimised and checked, and what are the estimate's errors?

`guards` ask whether an estimate would be wrong, `solvers` minimise, `inference` gives errors,
`setup` chooses the geometry and the weight, and `counts` has the exact equations for counts.
`linalg` has the linear algebra at a unit diagonal that they share, and the sandwich.
"""
