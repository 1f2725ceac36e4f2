"""From whatever holds the rows to checked batches of NumPy arrays. Imports no JAX."""
